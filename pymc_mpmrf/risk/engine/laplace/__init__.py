"""The solver that inverts a smooth total's Laplace transform from a few of its values."""
