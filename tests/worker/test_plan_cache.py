"""The plans that a process keeps. An array of a known size stands in for each."""

from collections import Counter

import numpy as np
import psutil
import pytest

from mcrisk.kinds import Kind
from tests.support.store import PROCESS, ManualJob
from worker.keys import PLANNING
from worker.plan_cache import MEGABYTE, PlanCache
from worker.store import JobStore
from worker.tasks import JobWorker

PLAN_MEGABYTES = 50


class Process:
    """Does tasks, under a limit that leaves so many megabytes for plans."""

    def __init__(self, room):
        self.cache, self.loads = PlanCache(), Counter()
        self.limit = psutil.Process().memory_info().rss + room * MEGABYTE

    def work(self, job_id):
        def load():
            self.loads[job_id] += 1
            return np.ones(PLAN_MEGABYTES * MEGABYTE // 8)

        with self.cache.making_room(job_id, self.limit) as max_bytes:
            self.cache.get(job_id, load)
        return max_bytes


def test_plans_that_fit_together_are_loaded_once():
    process = Process(room=8 * PLAN_MEGABYTES)
    for job_id in "abcd" * 3:
        process.work(job_id)
    assert process.loads == dict.fromkeys("abcd", 1) and not process.cache.preferred_job


def test_plans_that_do_not_fit_are_evicted_and_the_process_then_stays_with_one_job():
    process = Process(room=round(2.5 * PLAN_MEGABYTES))
    for job_id in "abca":
        process.work(job_id)
        assert psutil.Process().memory_info().rss < process.limit
    assert process.loads["a"] == 2 and process.cache.preferred_job == "a"


def test_a_job_is_charged_for_its_own_plan_and_not_for_others():
    process = Process(room=8 * PLAN_MEGABYTES)
    allowed = [(process.work(job_id) - process.limit) / MEGABYTE for job_id in "aabca"]
    assert allowed == pytest.approx(np.array([0, 0, 1, 2, 2]) * PLAN_MEGABYTES, abs=10)


def test_memory_that_cannot_be_given_back_is_reported():
    cache = PlanCache()
    leak = np.ones(220 * MEGABYTE // 8)
    assert not cache.shed_leftovers()
    del leak
    assert cache.shed_leftovers()


def test_three_long_jobs_load_a_plan_each_until_they_end(empty_store, asian, monkeypatch):
    loads, load_plan = [], Kind.load_plan
    monkeypatch.setattr(Kind, "load_plan", lambda *given: loads.append(1) or load_plan(*given))
    request = asian(paths=10**9, variance_reduction="none")
    jobs = [ManualJob.submit(empty_store, request, max_megabytes=4096) for _ in range(3)]
    worker = JobWorker(JobStore(empty_store), PROCESS, lambda *_: None)
    for job in jobs:
        job.deliver(job.queue.pop())
        assert PLANNING not in job.queue
    for job in jobs * 2:
        worker.work(job.id, job.queue.pop(0))
    assert len(loads) == 3

    jobs[0].cancel()
    worker.forget_ended_jobs()
    assert worker.plans.job_ids == [job.id for job in jobs[1:]]
