"""What the API does with jobs."""

import asyncio
import logging
import time
import uuid
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

from fastapi import Depends, Request
from redis import RedisError
from starlette.exceptions import HTTPException

from app.changes import Changes
from app.settings import Settings, named
from app.validation import Validator
from mcrisk import FieldError, RequestError
from mcrisk.job import ENDED, timestamp
from worker.front_store import FrontStore, StoredJob
from worker.queue import make_celery, send

logger = logging.getLogger(__name__)

_SHORTEST_EVENT_GAP, _KEEP_ALIVE_SECONDS = 0.1, 15.0


class Jobs:
    def __init__(self, redis_url: str, settings: Settings) -> None:
        self.settings = settings
        self.store, self.changes = FrontStore(redis_url), Changes(redis_url)
        self.validator = Validator(redis_url, settings)
        self._celery, self._sender = make_celery(redis_url), ThreadPoolExecutor(1)

    async def close(self) -> None:
        self._sender.shutdown(wait=False, cancel_futures=True)
        self.validator.close()
        await self.store.close()

    async def submit(
        self, owner: str, kind: str, body: bytes, repeat: str | None, seconds: float
    ) -> StoredJob:
        """Validate a request, store and queue it, and wait that long for it to end."""
        new_id = uuid.uuid4().hex
        # A repeat is not validated again: its history may have been deleted since.
        job_id = await self.store.repeated(owner, repeat) if repeat else None
        job_id = job_id or await self._create(new_id, owner, kind, body, repeat)
        if job_id == new_id:
            self._sender.submit(send, self._celery, job_id)
            logger.info("job accepted", extra={"job_id": job_id, "kind": kind})
        else:
            earlier = await self.read(job_id, owner)
            if earlier.head["kind"] != kind or not await self.validator.are_equal(
                earlier.request, body
            ):
                message = "was already used for a different request"
                raise RequestError([FieldError("Idempotency-Key", message)])
        job = await self.wait(job_id, owner, seconds, is_new=job_id == new_id)
        if not (seconds and job.status in ENDED):
            await self.store.sync()  # a 202 is a promise
        return job

    async def _create(
        self, new_id: str, owner: str, kind: str, body: bytes, repeat: str | None
    ) -> str:
        """The id given, unless a concurrent repeat came first."""
        request, seed = await self.validator.request(owner, kind, body)
        most = self.settings.max_queued_jobs
        retention = max(round(3600 * self.settings.retention_hours), 1)
        fields = {"kind": kind, "request": request, "created_at": timestamp()}
        job_id = await self.store.create(
            new_id, owner, repeat, most, seed=seed, retention=retention, **fields
        )
        if job_id is None:
            message = f"{most:,} jobs are queued or running, which is the limit"
            raise HTTPException(
                429, f"{message} ({named('max_queued_jobs')})", {"Retry-After": "5"}
            )
        return job_id

    async def read(self, job_id: str, owner: str) -> StoredJob:
        job = await self.store.read(job_id, owner)
        if job is None:
            raise HTTPException(404, "there is no such job, or it has expired")
        return job

    async def cancel(self, job_id: str, owner: str) -> StoredJob:
        if await self.store.status(job_id, owner) and await self.store.cancel(job_id, timestamp()):
            logger.info("job cancelled", extra={"job_id": job_id})
        return await self.read(job_id, owner)

    async def wait(
        self, job_id: str, owner: str, seconds: float, is_new: bool = False
    ) -> StoredJob:
        """The job once it has ended, or as it stands after that long."""
        deadline = time.monotonic() + seconds
        with self.changes.watching(job_id, only_the_end=True) as watch:
            while not (watch.has_ended or self.changes.closing) and time.monotonic() < deadline:
                if not is_new and await self.store.status(job_id, owner) in (None, *ENDED):
                    break
                await watch.next_change(deadline - time.monotonic())
                is_new = False
        return await self.read(job_id, owner)

    async def follow(self, job_id: str, owner: str) -> AsyncIterator[StoredJob | None]:
        """The job at each change, until it ends; and None after a long silence."""
        latest, spoke = None, time.monotonic()
        with self.changes.watching(job_id, only_the_end=False) as watch:
            while not self.changes.closing:
                try:
                    job = await self.store.read(job_id, owner)
                except RedisError:  # the stream outlasts an outage
                    job = latest
                else:
                    if job is None:
                        return
                if job != latest or time.monotonic() > spoke + _KEEP_ALIVE_SECONDS:
                    yield None if job == latest else job
                    latest, spoke = job, time.monotonic()
                if job and job.status in ENDED:
                    return
                await asyncio.sleep(_SHORTEST_EVENT_GAP)
                await watch.next_change()


async def _jobs(request: Request) -> Jobs:
    return request.app.state.jobs


TheJobs = Annotated[Jobs, Depends(_jobs)]
