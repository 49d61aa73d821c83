"""Which task the store gives to a process."""

import pytest
import redis

from mcrisk.graph.interruption import checkpoint
from tests.support.service import eventually
from tests.support.store import PROCESS, ManualJob
from worker import keys, tasks
from worker.keys import PLANNING, Lane
from worker.store import JobStore, Process
from worker.tasks import JobWorker

EXPRESS = Process("this", "express", "1@here/e")


@pytest.fixture
def store(empty_store):
    return JobStore(empty_store)


@pytest.fixture
def submit(empty_store, asian):
    def submit(owner, paths=1000, **fields):
        request = asian(paths=paths, variance_reduction="none")
        return ManualJob.submit(empty_store, request, owner=owner, **fields)

    return submit


def test_one_owners_jobs_are_taken_oldest_first(store, submit):
    ids = [submit("a").id for _ in range(5)]
    assert [store.claim_next(PROCESS, "").job_id for _ in ids] == ids
    assert store.claim_next(PROCESS, "") is None


def test_the_processes_are_shared_equally_whoever_came_first(store, submit):
    for owner in "a" * 9 + "b" * 3 + "c":
        submit(owner)
    owners = [store.claim_next(PROCESS, "").owner for _ in range(7)]
    assert (sorted(owners[:3]), sorted(owners[3:])) == (list("abc"), list("aabb"))


def test_one_process_is_shared_by_time_and_not_by_tasks(store, submit):
    for owner in "ab" * 20:
        submit(owner)
    seconds, used = {"a": 5.0, "b": 1.0}, {"a": 0.0, "b": 0.0}
    for _ in range(18):
        claim = store.claim_next(PROCESS, "")
        store.release(claim, PROCESS, seconds[claim.owner])
        used[claim.owner] += seconds[claim.owner]
    assert used["a"] <= 20 and used["b"] >= 14  # taking turns would give 45 and 9


def test_a_task_that_an_earlier_release_queued_for_a_key_is_found(store, submit, empty_store):
    job = submit("a")
    with redis.Redis.from_url(empty_store) as client:
        client.rename(keys.owned(f"{keys.WAITING}0", "a"), f"{keys.WAITING}0")
        client.delete(keys.WAITING_OWNERS)
    claim = store.claim_next(PROCESS, "")
    assert (claim.job_id, claim.owner) == (job.id, "a")
    assert store.claim_next(PROCESS, "") is None


def test_setting_the_clock_back_strands_no_task(store, submit, empty_store):
    job = submit("")
    store.heartbeat([PROCESS])
    with redis.Redis.from_url(empty_store) as client:
        client.zincrby(f"{keys.WAITING}0", 3600, f"{job.id}:{PLANNING}")
        client.zincrby(keys.PROCESSES, 3600, str(PROCESS))
    assert store.live_processes() == []
    assert eventually(store.sweep, 30) == [(job.id, PLANNING, Lane.NEW, "its message was lost")]
    assert store.claim_next(PROCESS, "").job_id == job.id


def test_a_job_in_a_later_format_holds_up_no_other(store, submit, empty_store):
    later, other = submit("a"), submit("a", unchecked=1)
    with redis.Redis.from_url(empty_store) as client:
        client.hset(keys.JOB + later.id, "format", keys.FORMAT + 1)
    assert store.claim_next(PROCESS, "") is None
    assert store.claim_next(PROCESS, "").job_id == other.id


def test_the_express_process_passes_on_a_job_that_is_known_to_be_slow(store, submit):
    job, sent = submit("", unchecked=1), []
    JobWorker(store, EXPRESS, lambda *message: sent.append(message)).work_next()
    assert (job.job["status"], sent) == ("queued", [(job.id, PLANNING, Lane.BULK)])
    JobWorker(store, PROCESS, print).work_next()
    assert job.job["status"] == "succeeded"


def test_the_express_process_leaves_a_slow_plan_for_a_job_that_waits(store, submit, monkeypatch):
    slow, small = submit(""), submit("")
    worker = JobWorker(store, EXPRESS, slow.send)
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "start_run", lambda *_: eventually(checkpoint, 30))
        worker.work_next()
    worker.work_next()
    assert (slow.job["status"], small.job["status"]) == ("running", "succeeded")
    assert slow.lanes == {PLANNING: Lane.EARLY}
    JobWorker(store, PROCESS, print).work_next()
    assert slow.job["status"] == "succeeded"


def test_a_preferred_job_goes_before_other_long_ones_but_not_before_a_new_one(
    store, submit, monkeypatch
):
    monkeypatch.setattr(tasks, "_EARLY_SECONDS", 0)
    first, second = submit("", 10**9), submit("", 10**9)
    for job in (first, second):
        job.deliver(PLANNING)
    new = submit("")
    taken = [store.claim_next(PROCESS, "", preferred).job_id for preferred in (second.id,) * 2]
    assert taken == [new.id, second.id]
    assert store.claim_next(PROCESS, "").job_id == first.id
