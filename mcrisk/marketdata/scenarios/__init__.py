"""Scenarios: other values for today's quotes, from a user's shifts or from a history."""
