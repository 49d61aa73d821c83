"""A Celery application whose one task does nothing: the floor under a small job's latency."""

import os

from celery import Celery

_SOCKET = f"redis+socket://{os.environ['BENCHMARK_SOCKET']}"
celery = Celery("empty", broker=_SOCKET, backend=_SOCKET)


@celery.task(name="empty")
def empty() -> None:
    pass
