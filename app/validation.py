"""Reads and stores price histories, off the event loop."""

import asyncio
from collections.abc import Callable
from datetime import date
from functools import cache, partial
from typing import TypeVar

from pydantic import Field

from app.checkers.budgets import UPLOAD
from app.checkers.pool import Checkers
from mcrisk.marketdata.histories.history import History, ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.schema.record import Record
from worker.history_store import HistoryStore
from worker.store import JobStore

Answer = TypeVar("Answer")


class HistorySummary(Record):
    id: str = Field(description="A `var` request names it as `market.history`.")
    names: list[str]
    """The assets, from the column headers."""
    rows: int
    """The number of dates."""
    first_date: date
    """The earliest date."""
    last_date: date
    """The latest date."""
    warnings: list[str]
    """What was skipped or assumed."""

    @staticmethod
    def of(history_id: str, history: History) -> "HistorySummary":
        return HistorySummary(
            id=history_id,
            names=history.names,
            rows=len(history.dates),
            first_date=history.dates[0],
            last_date=history.dates[-1],
            warnings=history.warnings,
        )


class Validator:
    def __init__(self, redis_url: str, checkers: Checkers) -> None:
        self._url, self._checkers = redis_url, checkers

    async def upload(
        self, owner: str, history_id: str, body: bytes, options: ReadingOptions
    ) -> HistorySummary:
        save = partial(_save, self._url, owner, history_id, body, options)
        return await self._checkers.run(save, UPLOAD)

    async def histories(self, action: Callable[[HistoryStore], Answer]) -> Answer:
        return await asyncio.to_thread(lambda: action(_histories(self._url)))


@cache
def _histories(redis_url: str) -> HistoryStore:
    return JobStore(redis_url).histories


def _save(
    url: str, owner: str, history_id: str, body: bytes, options: ReadingOptions
) -> HistorySummary:
    history = read_history(body, options)
    _histories(url).save(owner, history_id, history)
    return HistorySummary.of(history_id, history)
