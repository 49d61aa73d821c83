"""Checks requests and reads files, off the event loop.

A parser holds the interpreter's lock until it is done, so a large body goes to another process.
"""

import asyncio
import json
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from datetime import date
from functools import cache, partial
from typing import Any, TypeVar

from pydantic import Field
from starlette.exceptions import HTTPException

from app.settings import Settings, named
from mcrisk import FieldError, RequestError
from mcrisk.kinds import KINDS
from mcrisk.marketdata.histories.history import History, ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.schema.decoding import decode_json
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request
from worker.history_store import HistoryStore
from worker.lifetime import serve_parent
from worker.store import JobStore

Answer = TypeVar("Answer")

_LARGE_BYTES = 2**17
_THREADS, _PROCESSES = 32, 2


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
    def __init__(self, redis_url: str, settings: Settings) -> None:
        self._url, self._settings = redis_url, settings
        self._threads = ThreadPoolExecutor(_THREADS)
        self._processes: ProcessPoolExecutor | None = None

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():
            process.kill()

    async def request(self, owner: str, kind: str, body: bytes) -> tuple[str, int]:
        """The request as JSON text, and its seed."""
        check = partial(_check, self._url, self._settings, owner, kind, body)
        return await self.aside(check, len(body) > _LARGE_BYTES)

    async def upload(
        self, owner: str, history_id: str, body: bytes, options: ReadingOptions
    ) -> HistorySummary:
        save = partial(_save, self._url, owner, history_id, body, options)
        return await self.aside(save, len(body) > _LARGE_BYTES or body.startswith(b"PK"))

    async def histories(self, action: Callable[[HistoryStore], Answer]) -> Answer:
        return await self.aside(lambda: action(_histories(self._url)))

    async def are_equal(self, text: str, body: bytes) -> bool:
        """As JSON values."""
        return await self.aside(partial(_equal, text, body), len(text) + len(body) > _LARGE_BYTES)

    async def aside(self, action: Callable[[], Answer], is_large: bool = False) -> Answer:
        loop = asyncio.get_running_loop()
        if not is_large:
            return await loop.run_in_executor(self._threads, action)
        if self._processes is None:
            context = multiprocessing.get_context("spawn")
            self._processes = ProcessPoolExecutor(_PROCESSES, context, serve_parent)
        try:
            return await loop.run_in_executor(self._processes, action)
        except BrokenProcessPool:
            self._processes = None
            message = "the process that checks large bodies died; it may have run out of memory"
            raise HTTPException(503, message, {"Retry-After": "2"}) from None


@cache
def _histories(redis_url: str) -> HistoryStore:
    return JobStore(redis_url).histories


def _equal(text: str, body: bytes) -> bool:
    return bool(json.loads(text) == decode_json(body))


def _check(url: str, settings: Settings, owner: str, kind: str, body: bytes) -> tuple[str, int]:
    fields: Any = decode_json(body)
    request = KINDS[kind].request_type.parse(fields, partial(_histories(url).find, owner))
    _require_affordable(request, settings)
    return json.dumps(fields), request.seeded().seed


def _require_affordable(request: Request, settings: Settings) -> None:
    cost = request.cost()
    if cost.seconds > 3600 * settings.max_job_hours:
        field = "simulation.paths" if request.simulation.paths else "simulation.target.max_paths"
        message = (
            f"the job would take about {cost.seconds / 3600:.3g} processor hours, and the limit is "
            f"{settings.max_job_hours:g} ({named('max_job_hours')})"
        )
        raise RequestError([FieldError(field, message)])
    if cost.megabytes > settings.max_job_megabytes:
        message = (
            f"the job would need about {cost.megabytes:,.0f} MB in each worker process, and the "
            f"limit is {settings.max_job_megabytes:,} ({named('max_job_megabytes')})"
        )
        raise RequestError([FieldError("body", message)])


def _save(
    url: str, owner: str, history_id: str, body: bytes, options: ReadingOptions
) -> HistorySummary:
    history = read_history(body, options)
    _histories(url).save(owner, history_id, history)
    return HistorySummary.of(history_id, history)
