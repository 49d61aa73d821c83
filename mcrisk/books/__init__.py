"""Dated trades, and how a book of them is resolved against a market and valued."""
