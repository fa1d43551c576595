"""Estimators of the tail pairwise dependence matrix."""
