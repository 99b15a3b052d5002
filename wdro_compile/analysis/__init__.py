"""From sympy to numeric pieces: reading, curvature, splitting and separability."""
