"""The `price` analysis."""
