"""A client of the HTTP API. It loads neither NumPy nor numba."""

from mcrisk.client.client import BookSummary, Client, HistorySummary, MarketSummary
from mcrisk.client.transport import ServiceError

__all__ = ["BookSummary", "Client", "HistorySummary", "MarketSummary", "ServiceError"]
