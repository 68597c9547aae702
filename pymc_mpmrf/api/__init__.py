"""The public functions that make a `Fit`. They may import `report`, since a fit writes one."""
