"""The API queues the very message that Celery would."""

import json

from redis import Redis

from tests.support.service import api_in_a_thread
from worker.keys import Lane
from worker.queue import make_celery, send


def test_a_new_job_has_one_message_like_celerys_and_a_repeat_has_none(empty_store, asian):
    with api_in_a_thread(empty_store) as client:
        for _ in range(2):
            job = client.post("/v1/price", json=asian(), headers={"Idempotency-Key": "a"}).json()
    with make_celery(empty_store) as celery, Redis.from_url(empty_store) as store:
        assert send(celery, job["id"])
        theirs, ours = map(json.loads, store.lrange(Lane.NEW.list_key, 0, -1))
    theirs["properties"]["delivery_tag"] = ours["properties"]["delivery_tag"]
    assert ours == theirs
