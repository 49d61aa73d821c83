"""The Celery application. Its one kind of message says that a task is waiting in the store."""

import logging
import os
from typing import Any
from urllib.parse import quote

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError, SSLConnection
from redis.connection import parse_url

from worker.keys import PLANNING, Lane, client_url
from worker.store import SOCKET_SECONDS

TASK = "mcrisk.work"

logger = logging.getLogger(__name__)


def _broker(redis_url: str) -> dict[str, Any]:
    """Celery's settings for reaching the very database that redis-py finds at this URL.

    kombu reads a URL in another way: it knows no `db` or `password` in a query, and checks no
    certificate unless it is told to.
    """
    place = parse_url(client_url(redis_url))
    login = ":".join(quote(place.get(part, ""), safe="") for part in ("username", "password"))
    database = place.get("db", 0)
    if "path" in place:
        path = quote(place["path"])
        return {"broker_url": f"redis+socket://{login}@{path}?virtual_host={database}"}
    host = place.get("host", "localhost")
    address = f"[{host}]" if ":" in host else host
    settings: dict[str, Any] = {
        "broker_url": f"redis://{login}@{address}:{place.get('port', 6379)}/{database}"
    }
    if place.get("connection_class") is SSLConnection:
        given = {name: value for name, value in place.items() if name.startswith("ssl_")}
        settings["broker_use_ssl"] = {"ssl_cert_reqs": "required"} | given
    return settings


def make_celery(redis_url: str) -> Celery:
    """A Celery application whose broker is the job store's own Redis."""
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # they are another application's, and would outrank these settings
    celery = Celery("mcrisk", set_as_current=False, fixups=[])
    celery.conf.update(
        **_broker(redis_url),
        task_default_queue=Lane.NEW.queue,
        task_ignore_result=True,  # the job store holds the results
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


def send(celery: Celery, job_id: str, chunk: int = PLANNING, lane: Lane = Lane.NEW) -> bool:
    """Send the message for a stored task. False if that failed; the sweep then sends it again."""
    # Celery's message protocol 2, published directly: `send_task` takes half as long again.
    headers = {"lang": "py", "task": TASK, "id": f"{job_id}:{chunk}", "ignore_result": True}
    try:
        with celery.producer_pool.acquire(block=True) as producer:
            producer.publish(
                ((job_id, chunk), {}, {}),
                exchange="",
                routing_key=lane.queue,
                priority=lane.priority,
                serializer="json",
                headers=headers,
            )
    except (RedisError, OperationalError, OSError) as error:
        logger.warning("task not sent", extra={"job_id": job_id, "chunk": chunk, "cause": error})
        return False
    return True
