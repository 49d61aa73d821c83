"""What the API does with jobs. Whatever blocks runs on a thread."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from itertools import islice
from typing import Any

from redis import RedisError
from starlette.exceptions import HTTPException

from app.changes import Changes, next_change
from mcrisk import FieldError, RequestError
from mcrisk.job import ENDED, new_job, timestamp
from mcrisk.kinds import Kind
from mcrisk.schema.decoding import decode_json
from worker.queue import enqueue, make_celery
from worker.store import JobStore

Json = dict[str, Any]


class Jobs:
    def __init__(self, redis_url: str, retention_seconds: int) -> None:
        self.store = JobStore(redis_url)
        self.changes = Changes(redis_url)
        self._celery = make_celery(redis_url)
        self._retention_seconds = retention_seconds

    def submit(self, kind: Kind, body: bytes, idempotency_key: str | None) -> str:
        """Validate a request, then store and queue it. Returns the job's id."""
        request = decode_json(body)
        seed = kind.request_type.parse(request, self.store.histories.find).seeded().seed
        job = new_job(kind.name, request)
        job_id = self.store.create(job, seed, self._retention_seconds, idempotency_key)
        if job_id != job["id"]:
            earlier = self.read(job_id)
            if (earlier["kind"], earlier["request"]) != (kind.name, request):
                message = "was already used for a different request"
                raise RequestError([FieldError("Idempotency-Key", message)])
            return job_id
        try:
            enqueue(self._celery, job_id)
        except Exception:
            with contextlib.suppress(RedisError):
                self.store.withdraw(job_id, idempotency_key)
            raise
        return job_id

    def read(self, job_id: str) -> Json:
        job = self.store.read(job_id)
        if job is None:
            raise HTTPException(404, "there is no such job, or it has expired")
        return job

    def cancel(self, job_id: str) -> Json:
        self.store.cancel(job_id, timestamp())
        return self.read(job_id)

    def page(self, status: str | None, kind: str | None, limit: int, cursor: int | None) -> Json:
        matching = (
            (place, job_id)
            for place, job_id, its_kind, its_status in self.store.newest_first(cursor)
            if status in (None, its_status) and kind in (None, its_kind)
        )
        found = list(islice(matching, limit + 1))
        jobs = [job for _, job_id in found[:limit] if (job := self.store.read(job_id))]
        return {"jobs": jobs, "next_cursor": str(found[-2][0]) if len(found) > limit else None}

    async def wait(self, job_id: str, seconds: float) -> Json:
        """The job once it has ended, or as it stands after that long."""
        deadline = time.monotonic() + seconds
        with self.changes.watching(job_id) as event:
            while True:
                job = await asyncio.to_thread(self.read, job_id)
                remaining = deadline - time.monotonic()
                if job["status"] in ENDED or remaining <= 0 or self.changes.closing:
                    return job
                await next_change(event, remaining)

    async def follow(self, job_id: str) -> AsyncIterator[Json]:
        """The job at each change, until it ends."""
        latest: Json | None = None
        with self.changes.watching(job_id) as event:
            while job := await asyncio.to_thread(self.store.read, job_id):
                if job != latest:
                    yield (latest := job)
                if job["status"] in ENDED or self.changes.closing:
                    return
                await next_change(event)
