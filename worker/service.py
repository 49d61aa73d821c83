"""Runs one Celery worker with a pool of processes."""

import contextlib
import gc
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from celery import signals
from celery.exceptions import SecurityWarning
from redis import RedisError

from mcrisk.warm_up import warm_up
from worker.queue import TASK, enqueue, make_celery
from worker.store import JobStore, worker_name
from worker.tasks import JobWorker, patiently

_HEARTBEAT_SECONDS = 2.0


def run_worker(redis_url: str, processes: int, say: Callable[[str], None]) -> int:
    say("Compiling the kernels: a minute or so the first time, a few seconds afterwards.")
    warm_up()  # before the pool forks, so that every child inherits the machine code
    gc.freeze()  # numba's many objects would slow each collection, and unshare their pages

    celery, store, name = make_celery(redis_url), JobStore(redis_url), worker_name(os.getpid())
    worker = JobWorker(store, partial(enqueue, celery))

    @celery.task(name=TASK)
    def work(job_id: str, chunk: int) -> None:
        patiently(partial(worker.work, job_id, chunk))

    def heartbeat() -> None:
        with contextlib.suppress(RedisError):
            store.report_alive(name, processes)
            store.forget_expired()

    @signals.worker_ready.connect(weak=False)
    def start_heartbeat(sender: Any, **_: Any) -> None:
        heartbeat()
        sender.timer.call_repeatedly(_HEARTBEAT_SECONDS, heartbeat)
        say(f"The worker is ready, with {processes} process{'es' * (processes > 1)}.")

    @signals.worker_shutdown.connect(weak=False)
    def sign_off(**_: Any) -> None:
        with contextlib.suppress(RedisError):
            store.report_gone(name, processes)

    warnings.simplefilter("ignore", SecurityWarning)  # about root with pickle, which is refused
    celery.set_default()
    service = celery.Worker(
        hostname=name,
        concurrency=processes,
        loglevel="WARNING",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    service.start()
    return int(service.exitcode or 0)
