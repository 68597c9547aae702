"""The distributions that PyMC lacks."""
