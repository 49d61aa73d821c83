"""A worker's limits and its fairness: one pool process, two API keys, and 400 MB for a job."""

import contextlib

import psutil
import pytest

from tests.faults import odd_worker
from tests.faults.site import CAP_MEGABYTES, Site
from tests.support.faults import caught, chunks_done, frozen, have_ended
from tests.support.service import events, eventually, problem
from worker import keys

MAX_QUEUED = 30
OTHER_KEY = {"X-API-Key": "second"}


@pytest.fixture(scope="module")
def site(tmp_path_factory, new_store):
    options = ["--api-keys", "first,second", "--max-job-megabytes", "400"]
    options += ["--max-queued-jobs", str(MAX_QUEUED)]
    with contextlib.ExitStack() as stack:
        folder = tmp_path_factory.mktemp("site")
        site = Site(folder, new_store(), stack, *options, FROZEN_CHECKS="4")
        site.api.client.headers["X-API-Key"] = "first"
        yield site


@pytest.fixture
def plain(asian):
    return lambda paths, seed=1: asian(paths=paths, seed=seed, variance_reduction="none")


def kills(site, job):
    found = events(site.workers[0].log, "worker process killed", job_id=job["id"])
    return [line["cause"] for line in found]


@pytest.mark.parametrize("seed", [odd_worker.GREEDY_PLANNING_SEED, odd_worker.GREEDY_CHUNK_SEED])
def test_a_job_past_its_memory_limit_fails_and_no_other_does(
    site, asian, long_request, bits, undisturbed, seed
):
    innocent = site.submit(long_request)
    failed = site.api.ended(site.submit(asian(seconds=2, seed=seed + 500)))
    assert (failed["status"], failed["error"]["type"]) == ("failed", "request")
    assert "limit of 400 MB" in failed["error"]["message"]
    assert "--max-job-megabytes" in failed["error"]["errors"][0]["message"]
    assert kills(site, failed) == ["its job passed the memory limit"]
    assert bits(site.api.ended(innocent)) == undisturbed


def test_a_job_within_its_memory_limit_succeeds(site, plain):
    job = site.submit(plain(1000, odd_worker.GREEDY_PLANNING_SEED + 50))
    assert site.api.ended(job)["status"] == "succeeded"


def test_a_job_that_the_machine_has_no_memory_for_says_so(site, plain):
    job = site.submit(plain(1000, odd_worker.GREEDY_PLANNING_SEED + CAP_MEGABYTES))
    assert "more memory than the worker's machine gives" in site.api.ended(job)["error"]["message"]


@pytest.mark.parametrize(("method", "path"), [("POST", "/cancel"), ("DELETE", "")])
def test_cancelling_or_deleting_a_job_stops_its_planning(site, plain, method, path):
    job = site.submit(plain(1000, odd_worker.ENDLESS_SEED))
    eventually(lambda: site.store.hexists(keys.HELD, f"{job['id']}:{keys.PLANNING}"))
    assert site.api.client.request(method, f"/v1/jobs/{job['id']}{path}").is_success
    eventually(lambda: not site.store.exists(keys.HELD))
    assert kills(site, job) == ["its job had ended"]
    assert site.api.ended(site.submit(plain(1000)))["status"] == "succeeded"


def test_a_frozen_process_is_replaced_and_the_bits_are_the_same(
    site, long_request, bits, undisturbed
):
    job = site.submit(long_request)
    with caught(job, site.workers[0].log, site.store) as child:
        assert bits(site.api.ended(job)) == undisturbed
        assert have_ended(child)
    assert len(events(site.workers[0].log, "worker process killed", cause="it was frozen")) == 1
    assert len(psutil.Process(site.workers[0].process.pid).children()) == 2


def test_one_keys_backlog_holds_up_no_other_key(site, plain, asian):
    client, request = site.api.client, plain(1000, odd_worker.SLOW_SEED)
    supervisor = psutil.Process(site.workers[0].process.pid)
    site.api.ended(site.submit(plain(1000)))
    with frozen(*supervisor.children()):
        backlog = [client.post("/v1/price", json=request).json() for _ in range(MAX_QUEUED)]
        assert "--max-queued-jobs" in problem(client.post("/v1/price", json=request), 429)["detail"]
        reply = client.post(
            "/v1/price", json=asian(seconds=0.6, variance_reduction="none"), headers=OTHER_KEY
        )
    assert reply.status_code == 202
    assert {site.api.ended(job)["status"] for job in backlog} == {"succeeded"}

    log, other = site.workers[0].log, reply.json()
    (end,) = eventually(lambda: events(log, "job succeeded", job_id=other["id"]))
    assert len(chunks_done(log, other)) > 1, "it needed no chunk, so the pool was not shared"
    started = [client.get(f"/v1/jobs/{job['id']}").json()["started_at"] for job in backlog]
    assert max(started) > end["time"]
