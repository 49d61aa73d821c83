"""The `tail` analysis: rare events by exponential tilting."""
