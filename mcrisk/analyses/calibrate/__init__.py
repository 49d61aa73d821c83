"""The `calibrate` kind: a model fitted to the volatilities of a market."""
