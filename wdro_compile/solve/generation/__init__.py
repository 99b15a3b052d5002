"""Column-and-constraint generation: add worst outcomes and pieces where a master needs them."""
