"""The earlier name of `worker.api_store`."""

from worker.api_store import ApiStore as FrontStore
from worker.api_store import Load

__all__ = ["FrontStore", "Load"]
