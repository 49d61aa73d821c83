"""The `greeks` analysis."""
