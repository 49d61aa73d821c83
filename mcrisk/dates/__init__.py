"""Dates and schedules of payments."""
