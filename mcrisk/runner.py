"""Runs a request in this process, with no server."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, closing
from functools import cache
from typing import Any

from pydantic import ValidationError
from threadpoolctl import ThreadpoolController

from mcrisk.cores import cores
from mcrisk.graph.interruption import interruptible
from mcrisk.job import new_job, timestamp
from mcrisk.kinds import Kind, kind_named
from mcrisk.marketdata.histories.history import History, ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.montecarlo.plan import AnyPlan, Mergeable
from mcrisk.montecarlo.run import Run
from mcrisk.schema.decoding import decode_json, encode_json
from mcrisk.schema.errors import ComputationError, Refusal, failing_on_overflow
from mcrisk.schema.request import Request
from mcrisk.schema.validation_errors import explained

Json = dict[str, Any]
Chunk = tuple[Mergeable, float]
"""A tally, and the processor time that it took."""

_SERIAL_SECONDS = 0.1
"""Up to this cost, threads would not repay their start."""
_NOTICE_SECONDS = 0.2


class _OneBlasThread(ContextDecorator):
    """Chunks give the parallelism, and BLAS's own threads would change the bits.

    The limit is the whole process's, so it holds until the last thread leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _thread_pools().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that it is found too

    return ThreadpoolController()


_one_blas_thread = _OneBlasThread()


@failing_on_overflow()
def start_run(kind: Kind, request: Request) -> Run:
    """Run the pilots of a request that has its seed."""
    started = time.thread_time()
    try:
        with _one_blas_thread:
            plan = kind.plan_type(request).make(request)
    except Refusal as refusal:  # one that only a pilot could find is still no internal error
        raise refusal.as_request_error() from None
    return Run(plan, time.thread_time() - started)


@failing_on_overflow()
def simulate(plan: AnyPlan, chunk: int) -> Chunk:
    started = time.thread_time()
    with _one_blas_thread:
        return plan.simulate(chunk), time.thread_time() - started


def _chunks(kind: Kind, run: Run, workers: int) -> Generator[Chunk]:
    """In order. The kernels release the interpreter's lock, so threads serve, and a notebook or a
    script needs no guard as it would for processes."""
    plan = run.plan
    while workers == 1 or plan.seconds_before(run.merged + 1) < _SERIAL_SECONDS:
        yield simulate(plan, run.merged)
    text, own, is_over = plan.model_dump_json(), threading.local(), threading.Event()

    def compute(chunk: int) -> Chunk:
        with interruptible(is_over.is_set):
            if not hasattr(own, "plan"):  # a plan holds its tiles
                own.plan = kind.load_plan(text)
            return simulate(own.plan, chunk)

    pending: deque[Future[Chunk]] = deque()
    # Some BLAS libraries, such as MKL, keep a limit for each thread.
    threads = ThreadPoolExecutor(workers, initializer=lambda: _thread_pools().limit(limits=1))
    try:
        while True:
            until = min(run.merged + 2 * workers, run.chunks_worth_starting())
            pending.extend(
                threads.submit(compute, i) for i in range(run.merged + len(pending), until)
            )
            yield pending.popleft().result()
    finally:
        is_over.set()
        threads.shutdown(cancel_futures=True)


@_one_blas_thread  # checking a request factors its matrices, which the chunks then use
def run(
    kind: str,
    request: Json,
    files: Mapping[str, bytes] | None = None,
    workers: int | None = None,
    notify: Callable[[Json], None] | None = None,
    reading: Mapping[str, str] | None = None,
) -> Json:
    try:
        options = ReadingOptions.model_validate(reading := dict(reading or {}))
    except ValidationError as error:
        raise explained(error, reading) from None

    def history(name: str) -> History | None:
        return read_history(files[name], options) if files and name in files else None

    chosen, request = kind_named(kind), decode_json(encode_json(request))
    parsed = chosen.request_type.parse(request, history).seeded()
    job = new_job(kind, request) | {"status": "running", "started_at": timestamp()}
    started = noticed = time.monotonic()
    try:
        progress = start_run(chosen, parsed)
        with closing(_chunks(chosen, progress, workers or cores())) as chunks:
            while not progress.is_over(time.monotonic() - started):
                progress.absorb(*next(chunks))
                if notify and time.monotonic() > noticed + _NOTICE_SECONDS:
                    job |= progress.outcome(time.monotonic() - started)
                    notify(job)
                    noticed = time.monotonic()
        job |= progress.outcome(time.monotonic() - started) | {"status": "succeeded"}
    except ComputationError as error:
        job |= {"status": "failed", "error": {"type": "computation", "message": str(error)}}
        job |= {"progress": 0.0, "result": None, "diagnostics": None}
    except KeyboardInterrupt:
        if notify:
            notify(job | {"status": "cancelled", "finished_at": timestamp()})
        raise
    return job | {"finished_at": timestamp()}
