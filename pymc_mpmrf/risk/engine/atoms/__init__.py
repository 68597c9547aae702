"""Exact handling of atoms: totals with positive probability, which a lattice would blur."""
