"""Runs an estimator: chooses and fits variance reduction, draws the paths, and judges the errors.
"""
