"""The vocabulary of requests: field types, limits and errors."""
