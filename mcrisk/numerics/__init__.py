"""Vectorised elementary functions, random streams and linear algebra."""
