"""The distributions, the model and its sampling. No other room imports PyMC."""
