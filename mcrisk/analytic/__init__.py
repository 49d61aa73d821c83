"""Closed-form prices, each written once, on the graph."""
