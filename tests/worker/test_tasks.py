"""Tasks against a real store, delivered in orders that a broker produces only now and then."""

import math
from functools import cache

import pytest
import redis

import mcrisk
from mcrisk.montecarlo.run import Run
from tests.support.service import eventually
from tests.support.store import PROCESS, ManualJob, but_for_the_restart
from worker import keys, tasks
from worker.keys import PLANNING, Lane
from worker.service import Supervisor
from worker.store import Process

OTHER_VERSION = Process("that", "pool", "2@there/a")


class Killed(BaseException):
    """Nothing in the process runs after it."""


def kill(*_):
    raise Killed


@pytest.fixture
def planned(empty_store, asian):
    """A job with chunks in the queue."""
    manual = ManualJob.submit(empty_store, asian(seconds=0.55, variance_reduction="none"))
    manual.deliver(manual.queue.pop())
    assert len(manual.queue) > 1
    return manual


@pytest.fixture(scope="module")
def undisturbed(asian, bits):
    request = asian(seconds=0.55, seed=7, variance_reduction="none")
    return cache(lambda: bits(mcrisk.run("price", request)))


@pytest.mark.parametrize(
    "size", [{"seconds": 0.55}, {"target": {"std_error": 0.004}}], ids=["paths", "target"]
)
def test_chunks_out_of_order_and_repeated_give_the_same_bits(empty_store, asian, bits, size):
    request = asian(seed=7, variance_reduction="none", **size)
    manual, longest = ManualJob.submit(empty_store, request), 0
    while manual.queue:
        longest = max(longest, len(manual.queue))
        chunk = manual.queue.pop()
        for delivered in (chunk, chunk, PLANNING):
            manual.deliver(delivered)
    assert longest > 1
    assert bits(manual.job) == bits(mcrisk.run("price", request))


def test_a_small_job_takes_one_task(empty_store, asian):
    manual = ManualJob.submit(empty_store, asian(paths=10_000))
    manual.deliver(manual.queue.pop())
    assert (manual.job["status"], manual.queue) == ("succeeded", [])


def test_a_huge_job_keeps_few_chunks_queued_and_none_once_cancelled(empty_store, asian):
    manual = ManualJob.submit(empty_store, asian(paths=10**12, variance_reduction="none"))
    for _ in range(3):
        manual.deliver(manual.queue.pop(0))
        assert 0 < len(manual.queue) < 10
    manual.cancel()
    cancelled, left = manual.job, list(manual.queue)
    for chunk in left:
        manual.deliver(chunk)
    assert (manual.job, manual.queue) == (cancelled, left)
    assert manual.store.field(manual.id, "plan") is manual.store.field(manual.id, "run") is None


def test_a_message_is_not_taken_for_lost_the_moment_it_leaves_the_queue(empty_store, asian):
    manual = ManualJob.submit(empty_store, asian(paths=1000))
    with redis.Redis.from_url(empty_store) as client:
        client.zincrby(f"{keys.WAITING}{Lane.NEW:d}", -3600, f"{manual.id}:{PLANNING}")
    assert manual.store.sweep() == []
    assert eventually(manual.store.sweep) == [
        (manual.id, PLANNING, Lane.NEW, "its message was lost")
    ]


def test_a_task_is_left_to_its_process_while_that_lives(planned, bits, undisturbed):
    holder, chunk = Process("this", "pool", "3@there/a"), planned.queue[0]
    planned.store.heartbeat([holder])
    assert planned.store.claim(planned.id, chunk, holder, "").step == "simulate"
    assert planned.finish()["status"] == "running"

    planned.store.heartbeat([holder])
    assert chunk not in [lost[1] for lost in planned.store.sweep()]
    planned.store.heartbeat([], dead=[holder])
    planned.sweep()
    assert bits(planned.finish()) == undisturbed()


def test_after_an_outage_the_other_workers_get_time_to_show_themselves(planned, monkeypatch):
    monkeypatch.setattr(Supervisor, "_start_processes", lambda _: None)
    supervisor = Supervisor(planned.url, "this", 1, "info")
    planned.store.claim(planned.id, planned.queue[0], PROCESS, "")  # it has no heartbeat
    with redis.Redis.from_url(planned.url) as client:
        for most_bytes in (1, 2**30):
            client.config_set("maxmemory", most_bytes)
            supervisor._do_round()
        assert client.hlen(keys.HELD) == 1
        Supervisor(planned.url, "this", 1, "info")._do_round()
        assert client.hlen(keys.HELD) == 0


@pytest.mark.parametrize(
    ("place", "name"), [(tasks, "simulate"), (Run, "outcome")], ids=["chunk", "report"]
)
def test_a_step_that_always_kills_its_process_fails_the_job(planned, monkeypatch, place, name):
    monkeypatch.setattr(place, name, kill)
    del planned.queue[1:]
    for _ in range(4):
        with pytest.raises(Killed):
            planned.deliver(planned.queue.pop())
        planned.sweep()  # nobody vouches for the process
        planned.queue = [min(planned.queue)]
    job = planned.finish()
    assert job["status"] == "failed" and "died 4 times" in job["error"]["message"]


def test_a_cancel_stops_a_chunk_in_its_course(planned, monkeypatch):
    def cancel_and_simulate(*arguments):
        planned.cancel()
        simulate(*arguments)
        pytest.fail("the chunk ran to its end")

    simulate = tasks.simulate
    monkeypatch.setattr(tasks, "simulate", cancel_and_simulate)
    monkeypatch.setattr(tasks, "_POLL_SECONDS", 0)
    assert planned.finish()["status"] == "cancelled"


def test_a_long_task_is_handed_back_by_a_draining_worker(planned, monkeypatch, bits, undisturbed):
    chunk, before = planned.queue.pop(0), planned.job
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "_POLL_SECONDS", 0)
        patch.setattr(tasks, "_DRAIN_SECONDS", 0)
        for _ in range(6):  # more than the deaths that a task may cause
            planned.deliver(chunk, is_draining=lambda: True)
            assert planned.queue.pop() == chunk
    assert planned.job == before
    planned.queue.append(chunk)
    assert bits(planned.finish()) == undisturbed()


def test_another_version_passes_a_chunk_on_behind_its_own_work(planned):
    chunk, before = planned.queue.pop(0), planned.job
    planned.store.heartbeat([PROCESS, OTHER_VERSION])
    planned.deliver(chunk, OTHER_VERSION)
    assert (planned.job, planned.queue[-1], planned.lanes[chunk]) == (before, chunk, Lane.BULK)


def test_another_version_starts_an_orphaned_job_again_and_says_so(planned, bits, undisturbed):
    late = planned.queue[-1]
    for chunk in (planned.queue.pop(0), PLANNING):
        planned.deliver(chunk, OTHER_VERSION)
    assert planned.store.deposit(planned.id, PROCESS.engine, late, "0.1 {}") is None

    assert but_for_the_restart(bits(planned.finish(OTHER_VERSION))) == undisturbed()


def test_a_job_in_a_later_format_is_left_for_a_later_worker(planned):
    with redis.Redis.from_url(planned.url) as client:
        client.hset(keys.JOB + planned.id, "format", keys.FORMAT + 1)
        before = client.hgetall(keys.JOB + planned.id)
        planned.deliver(planned.queue[0])
        assert client.hgetall(keys.JOB + planned.id) == before
    with pytest.raises(redis.RedisError, match="later release"):
        _ = planned.job


def test_a_job_expires_only_once_it_has_ended_and_leaves_nothing(empty_store, asian):
    request = asian(seconds=0.55, variance_reduction="none")
    queued, running, ended = (ManualJob.submit(empty_store, request, retention=1) for _ in range(3))
    running.deliver(running.queue.pop())
    ended.cancel()
    eventually(lambda: ended.job is None)
    assert (queued.job["status"], running.job["status"]) == ("queued", "running")

    for manual in (queued, running):
        manual.cancel()
    eventually(lambda: queued.job is running.job is None)
    for manual in (queued, running, ended):
        manual.finish()  # messages may outlast their job
    with redis.Redis.from_url(empty_store) as client:
        counters = {b"mcrisk:counts", b"mcrisk:jobs:count"}
        eventually(lambda: ended.sweep() or set(client.scan_iter()) == counters, 30)


def test_a_fault_that_the_api_had_no_time_to_find_fails_the_job_with_its_errors(empty_store, asian):
    request = asian(paths=1000)
    request["model"]["volatility"] = -1
    with pytest.raises(mcrisk.RequestError) as refusal:
        mcrisk.run("price", request)
    error = ManualJob.submit(empty_store, request, unchecked=1).finish()["error"]
    assert error["type"] == "request"
    assert error["errors"] == [vars(each) for each in refusal.value.errors]


def test_a_limit_that_the_api_had_no_time_to_apply_is_applied(empty_store, asian):
    limits = {"max_hours": 0.5, "max_megabytes": 2048}
    job = ManualJob.submit(empty_store, asian(paths=10**12), unchecked=1, **limits).finish()
    (error,) = job["error"]["errors"]
    assert error["field"] == "simulation.paths" and "--max-job-hours" in error["message"]


def test_a_figure_that_is_not_finite_never_reaches_a_client(empty_store, asian, monkeypatch):
    outcome = Run.outcome
    monkeypatch.setattr(Run, "outcome", lambda *given: outcome(*given) | {"progress": math.nan})
    assert ManualJob.submit(empty_store, asian(paths=1000)).finish()["status"] == "failed"
