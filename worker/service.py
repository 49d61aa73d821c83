"""`mcrisk worker`: keeps its processes alive, vouches for them, and sweeps for lost tasks."""

import gc
import logging
import multiprocessing
import os
import secrets
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from redis import RedisError

from mcrisk.warm_up import warm_up
from worker.consumer import consume
from worker.engine import engine_name
from worker.queue import make_celery, send
from worker.store import JobStore, Process, worker_name

logger = logging.getLogger(__name__)

_BEAT_SECONDS, _SHORTEST_PAUSE = 1.0, 0.1
_DRAIN_SECONDS = 10.0
_SETTLING_SECONDS = 4.0
"""After an outage every heartbeat is stale, so a sweep waits for the other workers' next ones."""


class Supervisor:
    def __init__(self, redis_url: str, engine: str, processes: int, log_level: str) -> None:
        self._redis_url, self._log_level = redis_url, log_level
        self._store, self._celery = JobStore(redis_url), make_celery(redis_url)
        self._engine = engine
        # The express process keeps a new job from waiting for a long chunk.
        self._vacancies = ["express", *["pool"] * processes]
        self._children: dict[Process, BaseProcess] = {}
        self._gone: list[Process] = []
        self._store_is_up, self._sweeps_from = True, 0.0
        self._deadline: float | None = None

    def run(self, on_ready: Callable[[], None]) -> None:
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: self._drain())
        self._tend()
        on_ready()
        while self._deadline is None or self._children:
            time.sleep(_SHORTEST_PAUSE)
            sentinels = [child.sentinel for child in self._children.values()]
            wait(sentinels, _BEAT_SECONDS - _SHORTEST_PAUSE)
            self._tend()

    def _drain(self) -> None:
        self._deadline = self._deadline or time.monotonic() + _DRAIN_SECONDS
        for child in list(self._children.values()):
            child.terminate()

    def _tend(self) -> None:
        self._bury()
        try:
            self._beat()
            if self._deadline is None:
                self._fill_vacancies()
                self._sweep()
            self._store_is_up = True
        except RedisError as error:
            if self._store_is_up:
                logger.warning("the store is down or full", extra={"cause": error})
            self._store_is_up, self._sweeps_from = False, time.monotonic() + _SETTLING_SECONDS

    def _sweep(self) -> None:
        if time.monotonic() < self._sweeps_from:
            return
        self._store.adopt_jobs()
        for job_id, chunk, lane, cause in self._store.sweep():
            about = {"job_id": job_id, "chunk": chunk, "cause": cause}
            logger.warning("task sent again", extra=about)
            if not send(self._celery, job_id, chunk, lane):
                break  # each failure may take seconds; a later sweep finds the rest

    def _bury(self) -> None:
        for process, child in list(self._children.items()):
            if self._deadline is not None:
                (child.kill if time.monotonic() > self._deadline else child.terminate)()
            if not child.is_alive():
                if self._deadline is None:
                    logger.warning("worker process ended", extra={"status": child.exitcode})
                del self._children[process]
                self._vacancies.append(process.role)
                self._gone.append(process)
                child.close()

    def _beat(self, *coming: Process) -> None:
        self._store.beat([*self._children, *coming], self._gone)
        self._gone = []

    def _fill_vacancies(self) -> None:
        # A fork inherits the compiled kernels. Elsewhere it is unsafe, and each loads the cache.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        while self._vacancies:
            name = f"{worker_name(os.getpid())}/{secrets.token_hex(3)}"  # ids recur in containers
            process = Process(self._engine, self._vacancies[-1], name)
            self._beat(process)  # first, or a sweep could take its first task for abandoned
            child = context.Process(  # type: ignore[attr-defined]
                target=consume, args=(self._redis_url, process, self._log_level)
            )
            child.start()
            self._children[process] = child
            self._vacancies.pop()


def run_worker(redis_url: str, processes: int, log_level: str, say: Callable[[str], None]) -> None:
    say("Compiling the kernels: a minute or so the first time, a few seconds afterwards.")
    engine = engine_name()  # of the code just imported, which an upgrade may soon replace
    warm_up()
    gc.freeze()  # numba's many objects would slow each collection, and unshare their pages
    greeting = f"The worker is ready, with {processes} process{'es' * (processes > 1)}."
    Supervisor(redis_url, engine, processes, log_level).run(lambda: say(greeting))
