"""A shorter retention applies to the jobs that are already stored."""

import pytest
import redis

from tests.support.service import eventually, problem, serving_api
from tests.support.store import ManualJob
from worker import keys
from worker.store import JobStore

HOUR = 3600


@pytest.fixture
def client(empty_store):
    with redis.Redis.from_url(empty_store, decode_responses=True) as client:
        yield client


@pytest.fixture
def ended(empty_store, client, asian):
    """Makes a job that was to be kept for ten hours, and ended so many hours ago."""

    def ended(hours_ago, owner=""):
        job = ManualJob.submit(empty_store, asian(), retention=10 * HOUR, owner=owner)
        job.cancel()
        client.expire(keys.JOB + job.id, (10 - hours_ago) * HOUR)
        return job

    return ended


def hours_left(client, job):
    return pytest.approx(client.ttl(keys.JOB + job.id) / HOUR, abs=0.1)


def test_an_api_that_starts_with_one_applies_it(empty_store, client, ended, asian, tmp_path):
    old, recent, keyed = ended(5), ended(1), ended(9, "a")
    queued = ManualJob.submit(empty_store, asian(), retention=10 * HOUR)
    options = ["--retention-hours", "3"]
    with serving_api(tmp_path / "log", empty_store, *options, max_megabytes=2048) as api:
        assert "expired" in problem(api.client.get(f"/v1/jobs/{old.id}"), 404)["detail"]
        assert api.client.post(f"/v1/jobs/{queued.id}/cancel").status_code == 200
    assert (hours_left(client, recent), hours_left(client, queued), keyed.job) == (2, 3, None)
    eventually(lambda: old.sweep() or client.zcard(keys.EXPIRING) == 2, 30)
    assert not [key for key in client.scan_iter() if old.id in key or keyed.id in key]
    assert client.zrange(keys.INDEX, 0, -1) == [recent.id, queued.id]


def test_a_longer_one_changes_no_stored_job_and_does_not_hide_the_next_cut(
    empty_store, client, ended
):
    store = JobStore(empty_store)
    store.apply_retention(HOUR)
    store.apply_retention(20 * HOUR)
    job = ended(1)
    store.apply_retention(15 * HOUR)
    assert hours_left(client, job) == 9
    store.apply_retention(4 * HOUR)
    assert hours_left(client, job) == 3


def test_it_empties_a_store_that_is_wholly_full(empty_store, client, ended):
    old, recent = ended(5), ended(1)
    client.config_set("maxmemory", 1)
    JobStore(empty_store).apply_retention(3 * HOUR)
    assert (old.job, hours_left(client, recent)) == (None, 2)
