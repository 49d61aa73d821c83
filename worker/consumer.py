"""One worker process: a Celery worker that runs its tasks itself, one at a time."""

import signal
from functools import partial

from celery.worker import state

from worker.keys import Lane
from worker.lifetime import end_with_parent
from worker.logs import configure_logs
from worker.queue import TASK, make_celery, send
from worker.store import JobStore, Process
from worker.tasks import JobWorker


def consume(redis_url: str, process: Process, log_level: str) -> None:
    end_with_parent()
    configure_logs(log_level)
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: setattr(state, "should_stop", 0))  # after the task in hand
    celery = make_celery(redis_url)
    worker = JobWorker(
        JobStore(redis_url), process, partial(send, celery), lambda: state.should_stop is not None
    )

    @celery.task(name=TASK)
    def work(job_id: str, chunk: int) -> None:
        worker.work(job_id, chunk)

    lanes = [Lane.NEW] if process.role == "express" else list(Lane)
    celery.set_default()
    celery.WorkController(
        hostname=process.name,
        pool_cls="solo",
        concurrency=1,
        queues=sorted({lane.queue for lane in lanes}),
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    ).start()
