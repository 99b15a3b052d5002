"""Reading and checking samples, weights and radii."""
