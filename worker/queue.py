"""The Celery application. It carries nothing but "run this chunk of that job"."""

from celery import Celery

from worker.store import PLANNING

TASK = "mcrisk.work"
_NEW_JOB_PRIORITY, _CHUNK_PRIORITY = 0, 3  # 0 is highest: a new job overtakes a long one's chunks


def make_celery(redis_url: str) -> Celery:
    broker = redis_url.replace("unix://", "redis+socket://", 1)
    if broker.startswith("redis+socket://"):
        broker = broker.replace("?db=", "?virtual_host=")
    celery = Celery("mcrisk", broker=broker, set_as_current=False)
    celery.conf.update(
        task_default_queue="mcrisk",
        task_ignore_result=True,  # the job store holds the results
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_publish_retry=False,  # the API answers 503 instead of blocking
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            # A killed worker's tasks return after the visibility timeout. It is never renewed, so
            # it must exceed a healthy task; a repeat would be harmless but wasted.
            "visibility_timeout": 60,
            "unacked_restore_interval": 2,
            "unacked_restore_throttle": 1,
            "unacked_mutex_expire": 5,
            "socket_timeout": 5,
            "socket_connect_timeout": 5,
        },
    )
    return celery


def enqueue(celery: Celery, job_id: str, chunk: int = PLANNING) -> None:
    priority = _NEW_JOB_PRIORITY if chunk == PLANNING else _CHUNK_PRIORITY
    celery.send_task(TASK, (job_id, chunk), priority=priority, ignore_result=True)
