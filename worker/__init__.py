"""The workers that compute jobs, and the Redis store that they share with the API."""
