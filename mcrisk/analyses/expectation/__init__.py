"""The `expectation` kind: the mean of an expression in independent random variables."""
