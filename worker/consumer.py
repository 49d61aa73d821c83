"""One worker process: a Celery worker that runs its tasks itself, one at a time."""

import contextlib
import logging
import signal
from functools import partial

from celery.worker import state
from redis import RedisError

from mcrisk.runner import one_blas_thread
from worker.allocation import free_the_last_job, tune_allocation
from worker.keys import Lane
from worker.lifetime import end_with_parent
from worker.logs import configure_logs
from worker.queue import TASK, make_celery, send
from worker.store import JobStore, Process
from worker.tasks import JobWorker
from worker.watchdog import Vitals

logger = logging.getLogger(__name__)

_TIDY_SECONDS = 2.0
"""How often the plans of ended jobs are dropped, so that an idle process holds no memory."""


def consume(redis_url: str, process: Process, vitals: Vitals, log_level: str) -> None:
    """The main function of a worker process. It returns once the process is told to stop."""
    end_with_parent()
    vitals.start_pulse()
    tune_allocation()
    configure_logs(log_level)
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, _stop_after_this_task)
    celery = make_celery(redis_url)
    worker = JobWorker(JobStore(redis_url), process, partial(send, celery), _is_stopping, vitals)

    def shed_memory() -> None:
        free_the_last_job()
        if not worker.plans.shed_leftovers():
            logger.info("worker process retires to free its memory")
            _stop_after_this_task()  # the supervisor starts another

    @celery.task(name=TASK)
    def work(job_id: str, chunk: int) -> None:
        worker.work_next()  # the store chooses the task: see `worker.scheduling`
        shed_memory()

    def tidy() -> None:
        with contextlib.suppress(RedisError):
            worker.forget_ended_jobs()
        shed_memory()

    lanes = [Lane.NEW] if process.role == "express" else list(Lane)
    celery.set_default()
    controller = celery.WorkController(
        hostname=process.name,
        pool_cls="solo",
        concurrency=1,
        queues=sorted({lane.queue for lane in lanes}),
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    controller.timer.call_repeatedly(_TIDY_SECONDS, tidy)  # it runs between tasks, on this thread
    with one_blas_thread:  # once, since setting the limit for each chunk costs a small job 2%
        controller.start()


def _stop_after_this_task(*_: object) -> None:
    state.should_stop = 0  # the exit status


def _is_stopping() -> bool:
    return state.should_stop is not None
