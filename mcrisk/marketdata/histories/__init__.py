"""Price histories, read from files as people really save them."""
