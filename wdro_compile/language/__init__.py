"""What users declare, as sympy objects. Nothing here analyses an expression."""
