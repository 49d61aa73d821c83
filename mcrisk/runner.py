"""Runs a request in this process, with no server."""

import time
from collections.abc import Mapping
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from mcrisk.engine.analysis import AnyPlan, Mergeable
from mcrisk.engine.run import Run
from mcrisk.histories.history import History, ReadingOptions
from mcrisk.histories.reader import read_history
from mcrisk.job import new_job, timestamp
from mcrisk.kinds import Kind, kind_named
from mcrisk.schema.errors import ComputationError
from mcrisk.schema.request import Request


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that it is found too

    return ThreadpoolController()


def single_threaded() -> Any:
    """BLAS on one thread: processes give the parallelism, and threads would change the bits."""
    return _thread_pools().limit(limits=1)


def start_run(kind: Kind, request: Request) -> Run:
    """Run the pilots of a request that has its seed."""
    started = time.process_time()
    with single_threaded():
        plan = kind.plan_type(request).make(request)
    return Run(plan, time.process_time() - started)


def simulate(plan: AnyPlan, chunk: int) -> tuple[Mergeable, float]:
    """A chunk's tally and the processor time that it took."""
    started = time.process_time()
    with single_threaded():
        return plan.simulate(chunk), time.process_time() - started


def run(
    kind: str, request: dict[str, Any], files: Mapping[str, bytes] | None = None
) -> dict[str, Any]:
    def history(name: str) -> History | None:
        try:
            return None if files is None else read_history(files[name], ReadingOptions())
        except KeyError:
            return None

    chosen = kind_named(kind)
    parsed = chosen.request_type.parse(request, history).seeded()
    job = new_job(kind, request) | {"started_at": timestamp()}
    started = time.monotonic()
    try:
        progress = start_run(chosen, parsed)
        while not progress.is_over(time.monotonic() - started):
            progress.absorb(*simulate(progress.plan, progress.merged))
        job |= progress.outcome(time.monotonic() - started) | {"status": "succeeded"}
    except ComputationError as error:
        job |= {"status": "failed", "error": {"type": "computation", "message": str(error)}}
    return job | {"finished_at": timestamp()}
