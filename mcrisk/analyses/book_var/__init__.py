"""The `book-var` kind: value at risk of dated trades, from a history of their quotes."""
