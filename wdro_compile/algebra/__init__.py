"""Numeric expressions: polynomials in variables and atoms, with their ranges, values and graphs."""
