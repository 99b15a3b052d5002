"""Ways to solve an analysed model."""
