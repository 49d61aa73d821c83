"""Fitting models to a market."""
