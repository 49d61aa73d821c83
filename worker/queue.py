"""The Celery application. It carries nothing but "run this chunk of that job"."""

import logging

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError

from worker.keys import PLANNING, Lane
from worker.store import SOCKET_SECONDS

TASK = "mcrisk.work"

logger = logging.getLogger(__name__)


def make_celery(redis_url: str) -> Celery:
    broker = redis_url.replace("unix://", "redis+socket://", 1)
    if broker.startswith("redis+socket://"):
        broker = broker.replace("?db=", "?virtual_host=")
    celery = Celery("mcrisk", broker=broker, set_as_current=False)
    celery.conf.update(
        task_default_queue=Lane.NEW.queue,
        task_ignore_result=True,  # the job store holds the results
        task_publish_retry=False,
        worker_enable_remote_control=False,
        # A solo worker fetches nothing while it works, so there is no prefetching to limit.
        worker_prefetch_multiplier=0,
        # Celery's own retries back off to 30 s. The process ends instead, and is forked again.
        broker_connection_retry=False,
        broker_connection_retry_on_startup=False,
        broker_transport_options={
            # The sweep finds undone tasks within seconds. kombu's redelivery would wait for a
            # visibility timeout, and then repeat healthy long tasks too.
            "ack_emulation": False,
            "sep": ":",
            "max_retries": 0,
            "socket_timeout": SOCKET_SECONDS,
            "socket_connect_timeout": SOCKET_SECONDS,
        },
    )
    return celery


def send(celery: Celery, job_id: str, chunk: int = PLANNING, lane: Lane = Lane.NEW) -> None:
    """The task is on record before it is sent, so the sweep mends a failure."""
    try:
        celery.send_task(
            TASK, (job_id, chunk), queue=lane.queue, priority=lane.priority, ignore_result=True
        )
    except (RedisError, OperationalError, OSError) as error:
        logger.warning("task not sent", extra={"job_id": job_id, "chunk": chunk, "cause": error})
