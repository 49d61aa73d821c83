"""Runs a request in this process, with no server."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, closing
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from mcrisk.cores import cores
from mcrisk.graph.interruption import interruptible
from mcrisk.job import new_job, timestamp
from mcrisk.kinds import Kind, kind_named
from mcrisk.montecarlo.plan import AnyPlan, Mergeable
from mcrisk.montecarlo.run import Run
from mcrisk.schema.decoding import decode_json, encode_json
from mcrisk.schema.errors import ComputationError, Refusal, failing_on_overflow
from mcrisk.schema.request import Request
from mcrisk.uploads.file import File, with_file_warnings, with_ids_for_files
from mcrisk.uploads.kinds import HISTORY, UPLOAD_KINDS

Json = dict[str, Any]
Chunk = tuple[Mergeable, float]
"""What one chunk of a job computed, and the processor time that it took."""

_SERIAL_SECONDS = 0.1
"""Up to this cost, threads would not repay their start."""
_NOTICE_SECONDS = 0.2
"""Between two reports of progress: often enough to look live."""
_CHUNKS_PER_THREAD = 2
"""Started ahead, so that a thread has the next at hand while results are merged in order."""


class _OneBlasThread(ContextDecorator):
    """Limits BLAS to one thread. Its own threads would change the last bits of a result.

    The limit is the whole process's, so it holds until the last thread leaves the context.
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


one_blas_thread = _OneBlasThread()


@failing_on_overflow()
def start_run(kind: Kind, request: Request) -> Run:
    """Plan a request that has its seed, which runs its pilot simulations."""
    started = time.thread_time()
    try:
        with one_blas_thread:
            plan = kind.plan_type(request).make(request)
    except Refusal as refusal:  # one that only a pilot could find is still no internal error
        raise refusal.as_request_error() from None
    return Run(plan, time.thread_time() - started)


@failing_on_overflow()
def simulate(plan: AnyPlan, chunk: int) -> Chunk:
    """Compute the chunk of a plan that has this number."""
    started = time.thread_time()
    with one_blas_thread:
        return plan.simulate(chunk), time.thread_time() - started


def _chunks(kind: Kind, run: Run, workers: int) -> Generator[Chunk]:
    """A run's chunks in order, computed on `workers` threads once the job proves long enough.

    The kernels release the interpreter's lock, so threads are enough. Unlike processes, they work
    in a notebook, and in a script with no `__main__` guard.
    """
    plan = run.plan
    while workers == 1 or plan.seconds_before(run.merged + 1) < _SERIAL_SECONDS:
        yield simulate(plan, run.merged)
    text, own, is_over = plan.model_dump_json(), threading.local(), threading.Event()

    def compute(chunk: int) -> Chunk:
        with interruptible(is_over.is_set):
            if not hasattr(own, "plan"):  # a plan has working arrays, so each thread needs its own
                own.plan = kind.load_plan(text)
            return simulate(own.plan, chunk)

    pending: deque[Future[Chunk]] = deque()
    # Some BLAS libraries, such as MKL, keep a limit for each thread.
    threads = ThreadPoolExecutor(workers, initializer=lambda: _thread_pools().limit(limits=1))
    try:
        while True:
            until = min(run.merged + _CHUNKS_PER_THREAD * workers, run.chunks_worth_starting())
            pending.extend(
                threads.submit(compute, i) for i in range(run.merged + len(pending), until)
            )
            yield pending.popleft().result()
    finally:
        is_over.set()
        threads.shutdown(cancel_futures=True)


class _LocalUploads:
    """Stands in for the service's store: holds the files of one request, once they are read."""

    def __init__(self, histories: Mapping[str, bytes], options: Mapping[str, str]) -> None:
        self.warnings: list[str] = []
        self._histories, self._options = histories, options
        self._contents: dict[tuple[str, str], Any] = {}
        HISTORY.options(options)  # a misspelt one is refused, even if no history is read

    def add(self, name: str, file: File) -> str:
        """Read a file. Gives the id under which it is found."""
        self._contents[name, file.name] = self._read(name, file)
        return file.name

    def find(self, name: str, upload_id: str) -> Any:
        """What `Request.attach` is given for an upload, or None if there is no such file."""
        if name == "history" and upload_id in self._histories:
            return self._read(name, File(self._histories[upload_id], **self._options))
        return self._contents.get((name, upload_id))

    def _read(self, name: str, file: File) -> Any:
        kind = UPLOAD_KINDS[name]
        record = kind.read(file.read(), kind.options(file.options))
        self.warnings += record.warnings
        return kind.content(record)


@one_blas_thread  # checking a request factors its matrices, which the chunks then use
def run(
    kind: str,
    request: Json,
    histories: Mapping[str, bytes] | None = None,
    workers: int | None = None,
    notify: Callable[[Json], object] | None = None,
    history_options: Mapping[str, str] | None = None,
) -> Json:
    """Check and compute a request, and give the ended job. `mcrisk.run` describes the arguments."""
    chosen, uploads = kind_named(kind), _LocalUploads(histories or {}, history_options or {})
    request = decode_json(encode_json(with_ids_for_files(request, uploads.add, histories or {})))
    parsed = chosen.request_type.parse(request, uploads.find).seeded()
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
    return with_file_warnings(job | {"finished_at": timestamp()}, uploads.warnings)
