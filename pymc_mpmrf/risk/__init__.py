"""The portfolio, its risk measures and their allocation."""
