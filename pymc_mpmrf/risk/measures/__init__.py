"""The risk measures of portfolios and positions, with one file for each."""
