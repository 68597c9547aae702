"""The calls that make a `Fit`. They stand above `report`, since a fit can write its own."""
