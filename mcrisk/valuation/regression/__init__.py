"""Conditional expectations by least squares, for exercise rules and hedges."""
