"""Column-and-constraint generation: add the pieces of a loss as a master comes to need them."""
