"""Computes a small job in the checker that has just checked it, while its client waits.

The checker already holds the request and its graph. A worker would build both again, and the
passage through the queue takes longer than a vanilla's paths. Whatever does not end here quickly
and well is queued as usual, and a worker gives the result or the cause of the failure.
"""

import contextlib
import time
from collections.abc import Iterator
from functools import cache

from numba.core import event

from mcrisk.graph.interruption import Interrupted, interruptible
from mcrisk.job import timestamp
from mcrisk.kinds import Kind
from mcrisk.runner import simulate, start_run
from mcrisk.schema.request import Cost, Request
from worker.engine import engine_name
from worker.store import JobStore, PoolCount
from worker.views import stored_views

_MOST_SECONDS = 0.4
"""By the cost model. Workers would share a longer job, and show its progress."""
_PLANNING_SECONDS, _MARGIN = 0.2, 2.0
"""A job is given up after this much processor time, plus this many times its estimate, which omits
the pilots."""
_LONGEST_WAIT_SECONDS = 1.0
"""Or after this long by the clock, so that its checker is not killed for outrunning its budget."""


def compute_if_small(
    redis_url: str, kind: Kind, request: Request, cost: Cost, wait: float
) -> dict[str, str] | None:
    """The fields of the ended job, for a request that is checked and seeded. None to queue it."""
    if cost.seconds > _MOST_SECONDS:
        return None
    deadline = time.monotonic() + min(wait, _LONGEST_WAIT_SECONDS)
    most_used = time.thread_time() + _PLANNING_SECONDS + _MARGIN * cost.seconds

    def is_late() -> bool:
        return time.monotonic() > deadline or time.thread_time() > most_used

    with (
        contextlib.suppress(Interrupted, Exception),
        _cached_kernels_only(),
        interruptible(is_late),
    ):
        # A queued job must get the same bits, and an API with no workers computes nothing.
        if _workers_of_this_version(redis_url).latest():
            return _compute(kind, request)
    return None


def _compute(kind: Kind, request: Request) -> dict[str, str]:
    started_at, started = timestamp(), time.monotonic()
    run = start_run(kind, request)
    while not run.is_over(time.monotonic() - started):
        run.absorb(*simulate(run.plan, run.merged))
    views = stored_views(run, time.monotonic() - started)
    return views | {"status": "succeeded", "started_at": started_at, "finished_at": timestamp()}


@cache
def _workers_of_this_version(redis_url: str) -> PoolCount:
    return PoolCount(JobStore(redis_url), engine_name())


class _InterruptCompiling(event.Listener):  # type: ignore[misc]
    def on_start(self, _: event.Event) -> None:
        raise Interrupted

    def on_end(self, _: event.Event) -> None:
        pass


@contextlib.contextmanager
def _cached_kernels_only() -> Iterator[None]:
    """Compiling a kernel takes seconds, so a job that needs a new one is left to a worker."""
    with event.install_listener("numba:compile", _InterruptCompiling()):
        yield
