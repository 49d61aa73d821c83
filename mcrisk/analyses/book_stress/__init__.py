"""The `book-stress` kind, and the revaluation of a book in scenarios that `book-var` shares."""
