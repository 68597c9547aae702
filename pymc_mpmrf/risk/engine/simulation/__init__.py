"""The solver of last resort: Monte Carlo with a control variate."""
