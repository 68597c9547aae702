"""The solver that keeps a total's whole law, on lattices that coarsen outward."""
