"""Every release must open what an earlier one stored.

Each JSON file in `records/` holds a store's keys, and the jobs and the history as that release
served them. The archive is the data folder of a `mcrisk serve` at that commit, which was killed at
work, beside what it had just served. Add a file for a new format, and never change one.
"""

import json
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import redis

import mcrisk
from mcrisk.job import Job
from mcrisk.kinds import KINDS
from tests.support.service import api_in_a_thread, eventually, serving
from tests.support.store import PROCESS, but_for_the_restart
from worker import keys
from worker.store import JobStore
from worker.tasks import JobWorker

RECORDS = Path(__file__).with_name("records")
FILES = sorted(RECORDS.glob("*.json"))


def restore(client, records):
    for key, record in records.items():
        if record["type"] == "hash":
            client.hset(key, mapping=record["value"])
        elif record["type"] == "zset":
            client.zadd(key, record["value"])
        else:
            client.set(key, record["value"])
        if "seconds" in record:
            client.expire(key, record["seconds"])


@pytest.fixture(params=FILES, ids=lambda file: file.stem)
def opened(request, empty_store):
    stored = json.loads(request.param.read_text())
    api_keys = tuple(filter(None, [stored["api_key"]]))
    with (
        redis.Redis.from_url(empty_store, decode_responses=True) as server,
        api_in_a_thread(empty_store, api_keys=api_keys) as client,
    ):
        restore(server, stored["redis"])
        client.headers["X-API-Key"] = stored["api_key"] or ""
        yield SimpleNamespace(**stored, client=client, server=server, store=JobStore(empty_store))


def assert_finished_rightly(client, stored_jobs, bits):
    """The queued job is a VaR on the stored history. The half-run one must be planned again."""
    queued, half_run = (
        client.get(f"/v1/jobs/{stored_jobs[name]['id']}").json() for name in ("queued", "half-run")
    )
    worst_day = 10 * 108 * (1 - 98 / 103)
    assert queued["result"]["var"][0]["value"] == pytest.approx(worst_day)
    request = half_run["request"]
    request["simulation"]["seed"] = stored_jobs["half-run"]["diagnostics"]["seed"]
    assert but_for_the_restart(bits(half_run)) == bits(mcrisk.run("price", request))


def test_the_present_format_has_its_records():
    assert f"format-{keys.FORMAT}" in [file.stem for file in FILES]


def test_jobs_and_histories_read_as_they_did(opened):
    client, newest_first = opened.client, list(opened.jobs.values())[::-1]
    assert client.get("/v1/jobs").json()["jobs"] == newest_first
    summary = opened.history | {"assets": ["A"]}  # which that release did not give
    assert client.get(f"/v1/histories/{opened.history['id']}").json() == summary
    for name, job in opened.jobs.items():
        Job[KINDS[job["kind"]].result_type].model_validate(job)
        repeat = {"json": job["request"], "headers": {"Idempotency-Key": name}}
        assert client.post(f"/v1/{job['kind']}", **repeat).json() == job

    for brief, job in zip(client.get("/v1/overview").json()["jobs"], newest_first, strict=True):
        assert brief["progress"] == job["progress"]
        assert (job["error"] or {}).items() <= (brief["error"] or {}).items()
        assert brief["headline"] == (job["result"] and job["result"]["price"])


def test_open_jobs_are_finished_and_ended_ones_will_expire(opened, bits):
    opened.store.adopt_jobs()
    queue = []
    worker = JobWorker(opened.store, PROCESS, lambda *task: queue.append(task[:2]))
    while opened.server.zcard(keys.OPEN):
        queue += [lost[:2] for lost in eventually(opened.store.sweep, 30)]
        while queue:
            worker.work(*queue.pop(0))

    assert_finished_rightly(opened.client, opened.jobs, bits)
    expiring = {entry.split()[0] for entry in opened.server.zrange(keys.EXPIRING, 0, -1)}
    assert expiring == {job["id"] for job in opened.jobs.values()}


def test_serve_opens_the_data_folder_of_the_first_release_and_ends_its_jobs(tmp_path, bits):
    with tarfile.open(RECORDS / "data-folder-c2327f4.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    served = json.loads((tmp_path / "served.json").read_text())
    jobs, history = served["jobs"], served["history"]
    assert (jobs["half-run"]["status"], jobs["queued"]["status"]) == ("running", "queued")
    options = ["--retention-hours", "1000000", "--api-keys", served["api_key"]]
    with serving(tmp_path, 1, *options, max_megabytes=2048) as service:
        client = service.client
        client.headers["X-API-Key"] = served["api_key"]
        for name, job in jobs.items():
            now = service.ended(client.get(f"/v1/jobs/{job['id']}").json())
            assert now == job or name in ("half-run", "queued")
            Job[KINDS[job["kind"]].result_type].model_validate(now)
            repeat = {"json": job["request"], "headers": {"Idempotency-Key": name}}
            assert client.post(f"/v1/{job['kind']}", **repeat).json() == now
        assert_finished_rightly(client, jobs, bits)
        listed = [job["id"] for job in client.get("/v1/jobs").json()["jobs"]]
        assert listed == [job["id"] for job in jobs.values()][::-1]
        assert history.items() <= client.get(f"/v1/histories/{history['id']}").json().items()
