"""The `var` analysis."""
