"""Tasks against a real store, delivered in orders that a broker produces only now and then."""

import pytest
import redis

import mcrisk
from mcrisk.job import timestamp
from tests.support.service import eventually
from tests.support.store import PROCESS, Bench
from worker.keys import PLANNING


@pytest.fixture(scope="module")
def url(new_store):
    return new_store()


@pytest.mark.parametrize(
    "size", [{"paths": 6 * 10**6}, {"target": {"std_error": 0.004}}], ids=["paths", "target"]
)
def test_chunks_out_of_order_and_repeated_give_the_same_bits(url, asian, bits, size):
    request = asian(seed=7, variance_reduction="none", **size)
    bench, longest = Bench.submit(url, request), 0
    while bench.queue:
        longest = max(longest, len(bench.queue))
        chunk = bench.queue.pop()
        bench.deliver(chunk)
        bench.deliver(chunk)
    assert longest > 1
    assert bits(bench.job) == bits(mcrisk.run("price", request))


def test_a_small_job_takes_one_task(url, asian):
    bench = Bench.submit(url, asian(paths=10_000))
    bench.deliver(bench.queue.pop())
    assert (bench.job["status"], bench.queue) == ("succeeded", [])


def test_a_huge_job_keeps_few_chunks_queued_and_none_once_cancelled(url, asian):
    bench = Bench.submit(url, asian(paths=10**12, variance_reduction="none"))
    for _ in range(3):
        bench.deliver(bench.queue.pop(0))
        assert 0 < len(bench.queue) < 10
    bench.cancel()
    cancelled, left = bench.job, list(bench.queue)
    for chunk in left:
        bench.deliver(chunk)
    assert (bench.job, bench.queue) == (cancelled, left)
    assert bench.store.field(bench.id, "plan") is bench.store.field(bench.id, "run") is None


def test_a_task_that_keeps_killing_its_process_fails_the_job(url, asian):
    bench = Bench.submit(url, asian(paths=1000))
    for _ in range(10):
        bench.store.claim(bench.id, PLANNING, PROCESS, timestamp())
        bench.sweep()  # nobody vouches for the process
    bench.deliver(PLANNING)
    assert bench.job["status"] == "failed" and "died" in bench.job["error"]["message"]


def test_an_expired_job_leaves_nothing_behind(new_store, asian):
    url = new_store()
    bench = Bench.submit(url, asian(paths=1000), retention=1)
    bench.deliver(PLANNING)
    eventually(lambda: bench.job is None)
    bench.deliver(PLANNING)
    bench.sweep()
    with redis.Redis.from_url(url) as client:
        assert set(client.scan_iter()) == {b"mcrisk:counts", b"mcrisk:jobs:count"}
