"""The `book-price` kind: the value of dated trades from quotes, and its risk to each quote."""
