"""An API and several workers on one store, each a process of its own."""

import contextlib

import psutil
import pytest

from tests.faults import odd_worker
from tests.faults.site import Site
from tests.support.faults import caught, chunks_done, frozen
from tests.support.service import events, eventually
from tests.support.store import but_for_the_restart
from worker import keys


@pytest.fixture(scope="module")
def site(tmp_path_factory, new_store):
    with contextlib.ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("site"), new_store(), stack)


def test_a_job_ends_while_the_api_is_dead(site, long_request, bits, undisturbed):
    job = site.submit(long_request)
    with caught(job, site.workers[0].log, site.store):
        site.api.process.kill()
    eventually(lambda: site.store.hget(keys.JOB + job["id"], "status") == "succeeded")
    site.start_api()
    assert bits(site.api.ended(job)) == undisturbed


def test_a_fatal_chunk_fails_its_own_job_alone(site, asian, long_request, bits, undisturbed):
    innocent = site.submit(long_request)
    fatal = site.submit(asian(paths=10**8, seed=odd_worker.FATAL_SEED, variance_reduction="none"))
    failed = site.api.ended(fatal)
    assert (failed["status"], failed["error"]["type"]) == ("failed", "internal")
    assert "died 4 times" in failed["error"]["message"]
    assert bits(site.api.ended(innocent)) == undisturbed
    assert len(events(site.workers[0].log, "worker process ended", status=-9)) == 4


def test_a_silent_workers_chunk_goes_to_another(site, long_request, bits, undisturbed):
    site.start_worker("first")
    job = site.submit(long_request)
    silent, *_ = eventually(lambda: site.at_work_on(job))
    supervisor = psutil.Process(silent.process.pid)
    with caught(job, silent.log, site.store) as child, frozen(supervisor):
        ended = site.api.ended(job)
        assert bits(ended) == undisturbed
    site.stop_worker(silent)  # it has woken with a chunk that nobody needs
    assert silent.process.wait(60) == 0 and not child.is_running()
    assert site.api.client.get(f"/v1/jobs/{job['id']}").json() == ended


def test_two_versions_never_share_a_job(site, long_request, bits, undisturbed):
    site.start_worker("second")
    job = site.submit(long_request)
    versions = {w["version"] for w in site.api.client.get("/v1/overview").json()["workers"]}
    assert versions == {"first", "second"}
    assert bits(site.api.ended(job)) == undisturbed
    assert len(site.at_work_on(job)) == 1

    job = site.submit(long_request)
    (leaving,) = eventually(lambda: site.at_work_on(job))
    with caught(job, leaving.log, site.store):
        site.stop_worker(leaving)
    assert but_for_the_restart(bits(site.api.ended(job))) == undisturbed
    assert set(chunks_done(leaving.log, job)) <= set(chunks_done(site.workers[0].log, job))


def test_sigterm_answers_a_waiting_client_before_the_api_ends(site, asian):
    job = site.submit(asian(paths=10**12))
    with site.api.client.stream("GET", f"/v1/jobs/{job['id']}/events") as stream:
        lines = stream.iter_lines()
        assert job["id"] in next(lines)
        site.api.process.terminate()
        list(lines)  # a stream that was cut off would raise
    assert site.api.process.wait(60) == 0 and "Traceback" not in site.api.log.read_text()
