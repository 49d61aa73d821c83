"""Tasks against a real store, delivered in orders that a broker produces only now and then."""

import pytest
import redis

import mcrisk
from mcrisk.job import new_job, timestamp
from tests.support.service import eventually
from worker.store import PLANNING, JobStore
from worker.tasks import JobWorker


@pytest.fixture(scope="module")
def url(new_store):
    return new_store()


class Bench:
    """One job, and a list in place of the queue."""

    def __init__(self, url, request, retention_seconds=3600):
        self.store, self.queue = JobStore(url), [PLANNING]
        self.id = self.store.create(new_job("price", request), 7, retention_seconds, None)

    def deliver(self, chunk):
        """To a worker that has not seen the job before."""
        JobWorker(self.store, lambda _, later: self.queue.append(later)).work(self.id, chunk)

    @property
    def job(self):
        return self.store.read(self.id)


@pytest.mark.parametrize(
    "size", [{"paths": 6 * 10**6}, {"target": {"std_error": 0.004}}], ids=["paths", "target"]
)
def test_chunks_out_of_order_and_repeated_give_the_same_bits(url, asian, bits, size):
    request = asian(seed=7, variance_reduction="none", **size)
    bench, longest = Bench(url, request), 0
    while bench.queue:
        longest = max(longest, len(bench.queue))
        chunk = bench.queue.pop()
        bench.deliver(chunk)
        bench.deliver(chunk)
    assert longest > 1
    assert bits(bench.job) == bits(mcrisk.run("price", request))


def test_a_small_job_takes_one_task(url, asian):
    bench = Bench(url, asian(paths=10_000))
    bench.deliver(bench.queue.pop())
    assert (bench.job["status"], bench.queue) == ("succeeded", [])


def test_a_huge_job_keeps_few_chunks_queued_and_none_once_cancelled(url, asian):
    bench = Bench(url, asian(paths=10**12, variance_reduction="none"))
    for _ in range(3):
        bench.deliver(bench.queue.pop(0))
        assert 0 < len(bench.queue) < 10
    bench.store.cancel(bench.id, timestamp())
    cancelled, left = bench.job, list(bench.queue)
    for chunk in left:
        bench.deliver(chunk)
    assert (bench.job, bench.queue) == (cancelled, left)
    assert bench.store.fields(bench.id, "plan", "run") == [None, None]


def test_a_task_that_keeps_killing_its_process_fails_the_job(url, asian):
    bench = Bench(url, asian(paths=1000))
    for _ in range(10):
        bench.store.claim(bench.id, PLANNING, timestamp())  # started, and never heard of again
    bench.deliver(PLANNING)
    assert bench.job["status"] == "failed" and "died" in bench.job["error"]["message"]


def test_an_expired_job_leaves_nothing_behind(new_store, asian):
    url = new_store()
    bench = Bench(url, asian(paths=1000), retention_seconds=1)
    bench.deliver(PLANNING)
    eventually(lambda: bench.job is None)
    bench.deliver(PLANNING)
    assert list(bench.store.newest_first(None)) == []
    bench.store.forget_expired()
    with redis.Redis.from_url(url) as client:
        assert {client.type(key) for key in client.scan_iter()} <= {b"string"}  # only a counter
