"""What portfolios and positions can be asked: one file for each measure."""
