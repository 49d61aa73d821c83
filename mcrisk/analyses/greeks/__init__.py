"""The `greeks` kind: a price's derivatives by the model's inputs and by time."""
