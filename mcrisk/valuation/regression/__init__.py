"""Conditional expectations by least squares, for exercise rules, exposures and hedges."""
