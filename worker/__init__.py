"""Celery tasks and the Redis job store."""
