"""What the API does with jobs: admit, store and queue them, wait for them, cancel and delete."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, NoReturn

from fastapi import Depends, Request
from redis import OutOfMemoryError, RedisError
from starlette.exceptions import HTTPException

from app.admission import Admitted, Submission, admit, is_same_request
from app.bodies import Bodies
from app.changes import Changes
from app.checkers.budgets import budget_for
from app.checkers.pool import Checkers
from app.settings import Settings, named
from mcrisk import FieldError, RequestError
from mcrisk.job import ENDED, timestamp
from worker.api_store import ApiStore, StoredJob
from worker.first_message import first_message
from worker.job_limits import JobLimits
from worker.upload_store import open_upload_store

logger = logging.getLogger(__name__)

_SHORTEST_EVENT_GAP_SECONDS = 0.1
"""A job may change a hundred times a second, and nobody reads that fast."""
_KEEP_ALIVE_SECONDS = 15.0
"""An event stream says something this often, so that a proxy does not close it as idle."""
_NO_SUCH_JOB = "there is no such job: its id is wrong, or it has expired or been deleted"


class Jobs:
    """The API's operations on jobs, and the connections and processes that they need.

    An `owner` names the caller's API key. Another owner's job is as good as absent.
    """

    def __init__(self, redis_url: str, settings: Settings) -> None:
        self.redis_url, self.settings = redis_url, settings
        self.store, self.changes = ApiStore(redis_url), Changes(redis_url)
        self.bodies, self.checkers = Bodies(settings), Checkers()
        self.uploads = open_upload_store(redis_url)
        self._limits = JobLimits(settings.max_job_hours, settings.max_job_megabytes)
        self._computing = asyncio.Lock()

    async def close(self) -> None:
        self.checkers.close()
        await self.store.close()

    async def submit(
        self, submission: Submission, idempotency_key: str | None, wait: float
    ) -> str | StoredJob:
        """Check a request, then store and queue it, and give its id: the submission's own, unless
        an earlier job has this idempotency key.

        A small job whose client will `wait` may be computed at once. It is then given itself.
        """
        # A repeat is not checked again: an upload that it names may have been deleted since.
        owner, key = submission.owner, idempotency_key
        earlier = await self.store.job_with_key(owner, key) if key else None
        job = earlier or await self._create(submission, key, wait)
        if isinstance(job, str) and job != submission.job_id:
            await self._require_same_request(await self.read(job, owner), submission)
        return job

    async def _create(
        self, submission: Submission, key: str | None, wait: float
    ) -> str | StoredJob:
        """The id is the submission's, unless a concurrent request with the same key came first."""
        arrived = timestamp()
        admitted, is_checked = await self._admit(submission, wait)
        fields: dict[str, Any] = {
            "kind": submission.kind,
            "label": admitted.label,
            "request": admitted.request,
            "seed": admitted.seed,
            "created_at": arrived if admitted.ending else timestamp(),
            "retention": self.settings.retention_seconds,
            **vars(self._limits),
            **({} if is_checked else {"unchecked": 1}),
            **(admitted.ending or {"message": first_message(submission.job_id)}),
        }
        try:
            job_id = await self.store.create(
                submission.job_id, submission.owner, key, self.settings.max_queued_jobs, **fields
            )
        except OutOfMemoryError:  # after any other fault of the store, the job may yet exist
            await self._release_uploads(submission, admitted)
            raise
        if job_id != submission.job_id:
            await self._release_uploads(submission, admitted)
            return job_id or self._refuse_as_one_too_many()
        about = {"job_id": job_id, "kind": submission.kind, "checked": is_checked}
        if not admitted.ending:
            logger.info("job accepted", extra=about)
            return job_id
        for event in ("job accepted", "job succeeded"):  # once the client has its answer
            asyncio.get_running_loop().call_soon(partial(logger.info, event, extra=about))
        return StoredJob.of_fields(fields | {"id": job_id})

    async def _admit(self, submission: Submission, wait: float) -> tuple[Admitted, bool]:
        """One checker at a time may compute a job. So a crowd goes through the queue, where keys
        take turns, and leaves the other checkers to their checks."""
        may_compute = wait > 0 and not self._computing.locked()
        action = partial(admit, self.redis_url, self._limits, submission, wait * may_compute)
        async with self._computing if may_compute else contextlib.nullcontext():
            return await self.checkers.run_in_stages(action, budget_for(len(submission.body)))

    def _refuse_as_one_too_many(self) -> NoReturn:
        message = (
            f"{self.settings.max_queued_jobs:,} of your jobs are queued or running, which is "
            f"the limit ({named('max_queued_jobs')}). Wait for some to end, or cancel them"
        )
        raise HTTPException(429, message, {"Retry-After": "5"})

    async def _release_uploads(self, submission: Submission, admitted: Admitted) -> None:
        if admitted.keeps_uploads:
            await asyncio.to_thread(self.uploads.release, submission.job_id)

    async def _require_same_request(self, earlier: StoredJob, submission: Submission) -> None:
        assert earlier.request is not None
        compare = partial(is_same_request, earlier.request, submission)
        budget = budget_for(len(earlier.request) + len(submission.body))
        if earlier.head["kind"] != submission.kind or not await self.checkers.run(compare, budget):
            message = "was already used for a different request; give each request its own key"
            raise RequestError([FieldError("Idempotency-Key", message)])

    async def read(self, job_id: str, owner: str, with_request: bool = True) -> StoredJob:
        """The job as it stands, or a 404."""
        job = await self.store.read(job_id, owner, with_request)
        if job is None:
            raise HTTPException(404, _NO_SUCH_JOB)
        return job

    async def cancel(self, job_id: str, owner: str) -> None:
        """Cancel the job, if the owner has it and it has not ended."""
        if await self.store.status(job_id, owner) and await self.store.cancel(job_id, timestamp()):
            logger.info("job cancelled", extra={"job_id": job_id})

    async def delete(self, job_id: str, owner: str) -> None:
        """Cancel the job if it has not ended, and remove every trace of it; or a 404."""
        if not (await self.store.status(job_id, owner) and await self.store.delete(job_id)):
            raise HTTPException(404, _NO_SUCH_JOB)
        logger.info("job deleted", extra={"job_id": job_id})

    async def wait(self, job_id: str, owner: str, seconds: float, is_new: bool = False) -> None:
        """Return once the job has ended or is gone, or after that long.

        A job that `is_new` cannot have ended yet, which saves asking the store at the start.
        """
        deadline = time.monotonic() + seconds
        with self.changes.watching(job_id, only_the_end=True) as watch:
            while not (watch.has_ended or self.changes.closing) and time.monotonic() < deadline:
                if not is_new and await self.store.status(job_id, owner) in (None, *ENDED):
                    break
                await watch.next_change(deadline - time.monotonic())
                is_new = False

    async def follow(self, first: StoredJob, owner: str) -> AsyncIterator[StoredJob | None]:
        """The job at each change, until it ends; and None after a long silence.

        A request never changes, so each has the request of `first`, or none as it has none.
        """
        job_id, latest, last_sent = first.head["id"], None, time.monotonic()
        with self.changes.watching(job_id, only_the_end=False) as watch:
            while not self.changes.closing:
                try:
                    job = await self.store.read(job_id, owner, with_request=False)
                except RedisError:  # the stream outlasts an outage
                    job = latest
                else:
                    if job is None:
                        return
                if job != latest or time.monotonic() > last_sent + _KEEP_ALIVE_SECONDS:
                    yield replace(job, request=first.request) if job and job != latest else None
                    latest, last_sent = job, time.monotonic()
                if job and job.status in ENDED:
                    return
                await asyncio.sleep(_SHORTEST_EVENT_GAP_SECONDS)
                await watch.next_change()


async def _jobs(request: Request) -> Jobs:
    return request.app.state.jobs


TheJobs = Annotated[Jobs, Depends(_jobs)]
"""A route's parameter of this type is given the application's `Jobs`."""
