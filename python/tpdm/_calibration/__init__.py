"""Calibration: a max-linear model whose dependence fades with the level, as the data's does."""
