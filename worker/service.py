"""`mcrisk worker`: the supervisor, which starts the worker processes and watches over them."""

import logging
import multiprocessing
import os
import secrets
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.process import BaseProcess

from redis import RedisError

from worker.consumer import consume
from worker.engine import engine_name
from worker.failures import Failure, fail_job, over_memory_limit
from worker.kernels import prepare_kernels
from worker.queue import make_celery, send
from worker.store import JobStore, Process, worker_name
from worker.watchdog import TaskInHand, Vitals, Watchdog

logger = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
"""Between two rounds of heartbeats and upkeep, unless a process ends first."""
_SHORTEST_ROUND_SECONDS = 0.1
"""A process that dies as it starts is started again no faster than this."""
_MEMORY_CHECK_SECONDS = 0.02
"""A process touches up to 2 GB of new memory a second, so it overshoots by 40 MB at most."""
_CANCEL_GRACE_SECONDS = 1.5
"""A process has this long to leave a job that has ended. It does so between two tiles of paths,
but not while it checks a request or builds a graph."""
_DRAIN_SECONDS = 10.0
"""After SIGTERM, a process that has not stopped by then is killed."""
_SETTLING_SECONDS = 4.0
"""After an outage every heartbeat is stale, so a sweep waits for the other workers' next ones."""


@dataclass
class _Child:
    """One worker process, and what its supervisor has noticed of it."""

    process: BaseProcess
    watchdog: Watchdog
    unwanted_task: TaskInHand | None = None
    """The task that it was found to be doing for an ended job."""
    unwanted_since: float = 0.0

    def kill(self, cause: str, job_id: str | None) -> None:
        about = {"child": self.process.pid, "cause": cause, "job_id": job_id}
        logger.warning("worker process killed", extra=about)
        self.process.kill()
        self.process.join(_ROUND_SECONDS)


class Supervisor:
    """Keeps a pool of processes running, sends their heartbeats, and sweeps for lost tasks.

    It kills a process that is frozen, is past its job's memory limit, or works on for a job that
    has ended, and starts another in its place.
    """

    def __init__(self, redis_url: str, engine: str, processes: int, log_level: str) -> None:
        self._redis_url, self._log_level = redis_url, log_level
        self._store, self._celery = JobStore(redis_url), make_celery(redis_url)
        self._engine = engine
        # The express process keeps a new job from waiting for a long chunk.
        self._vacant_roles = ["express", *["pool"] * processes]
        self._children: dict[Process, _Child] = {}
        self._unreported_deaths: list[Process] = []
        self._unreported_failures: dict[str, Failure] = {}
        self._store_is_up, self._sweeps_from = True, 0.0
        self._drain_deadline: float | None = None

    def run(self, on_ready: Callable[[], None]) -> None:
        """Supervise until SIGTERM or SIGINT comes and every process has stopped."""
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: self._drain())
        self._do_round()
        on_ready()
        while self._drain_deadline is None or self._children:
            self._watch_memory_until_next_round()
            self._do_round()

    def _drain(self) -> None:
        self._drain_deadline = self._drain_deadline or time.monotonic() + _DRAIN_SECONDS
        for child in list(self._children.values()):
            child.process.terminate()

    def _watch_memory_until_next_round(self) -> None:
        started = time.monotonic()
        while (waited := time.monotonic() - started) < _ROUND_SECONDS:
            for child in self._children.values():
                if not child.process.is_alive():
                    if waited > _SHORTEST_ROUND_SECONDS:
                        return
                elif (task := child.watchdog.task_in_hand()) and task.is_over_memory_limit:
                    self._unreported_failures[task.job_id] = over_memory_limit(task.max_megabytes)
                    child.kill("its job passed the memory limit", task.job_id)
            time.sleep(_MEMORY_CHECK_SECONDS)
        self._kill_frozen_processes()

    def _kill_frozen_processes(self) -> None:
        for child in self._children.values():
            if child.watchdog.is_frozen():
                task = child.watchdog.task_in_hand()
                child.kill("it was frozen", task.job_id if task else None)

    def _do_round(self) -> None:
        self._reap()
        try:
            self._report_failures()  # before the heartbeat, or a sweep would retry their tasks
            self._send_heartbeat()
            if self._drain_deadline is None:
                self._start_processes()
                self._stop_work_on_ended_jobs()
                self._sweep()
            self._store_is_up = True
        except RedisError as error:
            if self._store_is_up:
                logger.warning("the store is down or full", extra={"cause": error})
            self._store_is_up, self._sweeps_from = False, time.monotonic() + _SETTLING_SECONDS

    def _reap(self) -> None:
        """Note the processes that have ended. While draining, urge the others to."""
        deadline = self._drain_deadline
        for name, child in list(self._children.items()):
            process = child.process
            if deadline is not None:
                (process.kill if time.monotonic() > deadline else process.terminate)()
            if not process.is_alive():
                if deadline is None:
                    logger.warning("worker process ended", extra={"status": process.exitcode})
                del self._children[name]
                self._vacant_roles.append(name.role)
                self._unreported_deaths.append(name)
                process.close()

    def _report_failures(self) -> None:
        for job_id, failure in list(self._unreported_failures.items()):
            fail_job(self._store, job_id, failure)
            del self._unreported_failures[job_id]

    def _send_heartbeat(self, *starting: Process) -> None:
        self._store.heartbeat([*self._children, *starting], self._unreported_deaths)
        self._unreported_deaths = []

    def _start_processes(self) -> None:
        # A fork inherits the compiled kernels. Elsewhere it is unsafe, and each loads the cache.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        while self._vacant_roles:
            suffix = secrets.token_hex(3)  # process ids recur in containers
            name = Process(
                self._engine, self._vacant_roles[-1], f"{worker_name(os.getpid())}/{suffix}"
            )
            self._send_heartbeat(name)  # first, or a sweep could take its first task for abandoned
            vitals = context.RawValue(Vitals)
            process = context.Process(  # type: ignore[attr-defined]
                target=consume, args=(self._redis_url, name, vitals, self._log_level)
            )
            process.start()
            self._children[name] = _Child(process, Watchdog(process.pid, vitals))
            self._vacant_roles.pop()

    def _stop_work_on_ended_jobs(self) -> None:
        tasks = [(child, child.watchdog.task_in_hand()) for child in self._children.values()]
        ended = self._store.ended_among([task.job_id for _, task in tasks if task])
        for child, task in tasks:
            if task is None or task.job_id not in ended:
                continue
            if task != child.unwanted_task:
                child.unwanted_task, child.unwanted_since = task, time.monotonic()
            elif time.monotonic() > child.unwanted_since + _CANCEL_GRACE_SECONDS:
                child.kill("its job had ended", task.job_id)

    def _sweep(self) -> None:
        if time.monotonic() < self._sweeps_from:
            return
        self._store.adopt_jobs()
        self._store.uploads.sweep()
        for job_id, chunk, lane, cause in self._store.sweep():
            about = {"job_id": job_id, "chunk": chunk, "cause": cause}
            logger.warning("task sent again", extra=about)
            if not send(self._celery, job_id, chunk, lane):
                break  # each failure may take seconds; a later sweep finds the rest


def run_worker(redis_url: str, processes: int, log_level: str, say: Callable[[str], None]) -> None:
    """Load the first kernels, then run so many pool processes and one express one until stopped."""
    say("Loading the kernels. The first time they are compiled, and the first jobs are slower.")
    engine = engine_name()
    prepare_kernels(engine)
    greeting = f"The worker is ready, with {processes} process{'es' * (processes > 1)}."
    Supervisor(redis_url, engine, processes, log_level).run(lambda: say(greeting))
