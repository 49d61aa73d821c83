"""The `book-cva` kind: counterparty risk of dated trades in netting sets, from quotes."""
