"""Severities: the distributions of one claim's amount, and their discretisation on a lattice."""
