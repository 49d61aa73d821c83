"""Calendars, day counts, tenors and schedules, on whole arrays of dates."""
