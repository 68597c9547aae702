"""The laws of one claim's amount, and how they go on a lattice."""
