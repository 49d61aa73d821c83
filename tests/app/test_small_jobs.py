"""A small job that is waited for is computed by its checker, and is like any other job."""

import json

import numba
import pytest
from redis import Redis

import mcrisk
from app import small_jobs
from mcrisk.kinds import KINDS
from tests.support.service import api_in_a_thread, eventually, problem
from worker import keys
from worker.engine import engine_name
from worker.store import JobStore, Process


def show_a_worker(url, engine=None):
    """A heartbeat with no process behind it, so a job that is queued stays queued."""
    JobStore(url).heartbeat([Process(engine or engine_name(), "pool", "1@here/a")])


@pytest.fixture
def client(empty_store):
    with api_in_a_thread(empty_store) as client:
        yield client


def computed(client, url, kind, request, **options):
    """The first attempts may run out of time while the checker loads its kernels."""

    def attempt():
        show_a_worker(url)
        reply = client.post(f"/v1/{kind}", json=request, params={"wait": 1}, **options)
        if reply.status_code == 200:
            return reply
        assert client.delete(reply.headers["Location"]).status_code == 204
        return None

    return eventually(attempt, 60)


@pytest.mark.parametrize(("kind", "name"), [("price", "asian"), ("book-price", "rates_book")])
def test_it_has_the_same_bits_and_is_stored_like_any_other(client, empty_store, bits, kind, name):
    request = mcrisk.example(kind, name) | {"label": "Quick", "simulation": {"seed": 3}}
    request["simulation"] |= {"paths": 10_000} if kind == "price" else {}
    expected, key = bits(mcrisk.run(kind, request)), {"Idempotency-Key": "once"}
    reply = computed(client, empty_store, kind, request, headers=key)
    job = reply.json()
    assert bits(job) == expected
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert client.get(reply.headers["Location"]).content == reply.content
    assert client.get("/v1/jobs", params={"label": "quick"}).json()["jobs"] == [job]
    assert client.post(f"/v1/{kind}", json=request, headers=key).json() == job
    assert f'ended_total{{kind="{kind}",status="succeeded"}} 1.0' in client.get("/metrics").text
    with Redis.from_url(empty_store) as store:
        assert store.ttl(keys.JOB + job["id"]) > 0 and not store.exists(keys.OPEN)


def test_any_other_job_is_queued_and_counts_against_its_limit(empty_store, asian):
    small, large = asian(paths=1000), asian(paths=10**9)
    mcrisk.run("price", small)
    with api_in_a_thread(empty_store, max_queued_jobs=2) as client:
        computed(client, empty_store, "price", small)
        for request, wait in ((small, 0), (large, 0.2)):
            job = client.post("/v1/price", json=request, params={"wait": wait}).json()
            assert job["status"] == "queued"
        problem(client.post("/v1/price", json=small, params={"wait": 1}), 429)


def attempt(url, request, wait=60):
    small_jobs._workers_of_this_version.cache_clear()
    parsed = KINDS["price"].request_type.parse(request).seeded()
    return small_jobs.compute_if_small(url, KINDS["price"], parsed, parsed.cost(), wait)


def test_it_needs_a_worker_of_its_version_and_the_time(empty_store, asian, monkeypatch):
    monkeypatch.setattr(small_jobs, "_LONGEST_WAIT_SECONDS", 60)
    request = asian(paths=1000, seed=1)
    expected = mcrisk.run("price", request)["result"]
    show_a_worker(empty_store, "another")
    assert attempt(empty_store, request) is None
    show_a_worker(empty_store)
    assert json.loads(attempt(empty_store, request)["view"])["result"] == expected
    assert attempt(empty_store, request, wait=1e-9) is None
    monkeypatch.setattr(small_jobs, "_PLANNING_SECONDS", -1)
    assert attempt(empty_store, request) is None


def test_a_kernel_is_never_compiled_for_it(empty_store, asian, monkeypatch):
    doubled = numba.njit(lambda x: 2 * x)
    monkeypatch.setattr(small_jobs, "_compute", lambda *_: doubled(1))
    show_a_worker(empty_store)
    assert attempt(empty_store, asian(paths=1000)) is None
    assert doubled(1) == attempt(empty_store, asian(paths=1000)) == 2
