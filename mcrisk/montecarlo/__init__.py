"""Runs an estimator: fits variance reduction, draws the paths, and judges the errors."""
