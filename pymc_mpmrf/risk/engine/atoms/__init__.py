"""Totals that have a probability of their own, which no lattice can place."""
