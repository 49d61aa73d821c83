"""The `hedge` analysis."""
