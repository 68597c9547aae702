"""Solvers that put the amounts on one evenly spaced lattice."""
