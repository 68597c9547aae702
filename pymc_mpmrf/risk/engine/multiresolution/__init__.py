"""The solver that keeps a total's whole distribution, on lattices that coarsen as it grows."""
