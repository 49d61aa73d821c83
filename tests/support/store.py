"""A real store with a list in place of the queue, so that a test chooses each delivery."""

import asyncio
import contextlib
import json
import uuid

from redis import RedisError

from mcrisk.job import timestamp
from worker.api_store import ApiStore
from worker.keys import PLANNING
from worker.store import JobStore, Process
from worker.tasks import JobWorker

PROCESS = Process("this", "pool", "1@here/a")


def answers(url):
    with contextlib.suppress(RedisError):
        return JobStore(url).ping()


def as_the_api(url, action):
    """Await `action(store)` with the API's client of the store."""

    async def act():
        store = ApiStore(url)
        try:
            return await action(store)
        finally:
            await store.close()

    return asyncio.run(act())


def read_job(url, job_id, owner=""):
    job = as_the_api(url, lambda store: store.read(job_id, owner))
    return job and json.loads(job.text)


def but_for_the_restart(job):
    """The job without the warning that another version began it, which it must have."""
    diagnostics = job["diagnostics"]
    assert diagnostics["warning_details"].pop()["code"] == "job_restarted"
    assert "Another version" in diagnostics["warnings"].pop()
    return job


class ManualJob:
    """A stored job whose tasks wait in a list, `queue`, for the test to deliver them."""

    def __init__(self, url, job_id, owner=""):
        self.url, self.id, self.owner = url, job_id, owner
        self.store, self.queue, self.lanes = JobStore(url), [PLANNING], {}

    @classmethod
    def submit(cls, url, request, kind="price", retention=3600, owner="", **more):
        fields = {"kind": kind, "request": json.dumps(request), "created_at": timestamp()}
        fields |= {"seed": 7, "retention": retention} | more
        job_id = uuid.uuid4().hex
        as_the_api(url, lambda store: store.create(job_id, owner, job_id, 1000, **fields))
        return cls(url, job_id, owner)

    def send(self, job_id, chunk, lane):
        if job_id == self.id:
            self.queue.append(chunk)
            self.lanes[chunk] = lane

    def deliver(self, chunk, process=PROCESS, **options):
        """To a worker that has not seen the job before."""
        JobWorker(self.store, process, self.send, **options).work(self.id, chunk)

    def finish(self, process=PROCESS):
        while self.queue:
            self.deliver(self.queue.pop(0), process)
        return self.job

    def sweep(self):
        for lost in self.store.sweep():
            self.send(*lost[:3])

    def cancel(self):
        as_the_api(self.url, lambda store: store.cancel(self.id, timestamp()))

    @property
    def job(self):
        return read_job(self.url, self.id, self.owner)
