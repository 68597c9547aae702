"""What is fixed from the data before sampling, and then taken as known."""
