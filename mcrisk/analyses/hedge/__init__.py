"""The `hedge` kind: the error left by hedging a product at discrete times."""
