"""What a trade is worth, today or on a future date."""
