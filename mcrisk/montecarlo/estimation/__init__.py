"""Tallies that merge, and the estimates that they give."""
