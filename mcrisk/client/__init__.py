"""A client of the HTTP API. It loads neither NumPy nor numba."""

from mcrisk.client.client import Client, HistorySummary
from mcrisk.client.transport import ServiceError

__all__ = ["Client", "HistorySummary", "ServiceError"]
