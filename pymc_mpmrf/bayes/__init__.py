"""The PyMC distribution, the model and its fit. No other room imports PyMC."""
