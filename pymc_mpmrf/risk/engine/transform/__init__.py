"""The transform of one occurrence, and of a period's total, on a grid's frequencies."""
