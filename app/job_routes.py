"""The routes that submit, list, read, cancel and delete jobs."""

import json
import operator
import re
import time
import uuid
from collections.abc import AsyncIterator, Callable, Coroutine
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.routing import APIRoute
from pydantic import Field, create_model

from app.access import Owner, owner_of
from app.admission import Submission
from app.jobs import Jobs, TheJobs
from app.problems import documented
from mcrisk.examples import examples
from mcrisk.job import ENDED, Job, Status
from mcrisk.kinds import KINDS, Kind, kind_named
from mcrisk.schema import limits
from mcrisk.schema.record import Record
from worker.job_index import JobFilter

_PAGE_BYTES = 32 * 2**20
"""A page of jobs ends early once it is this large, since a single job may be megabytes."""
_ONLY_A_VALID_WAIT = re.compile(rb"wait=([1-5]?[0-9](\.[0-9]+)?|60(\.0)?)")


def _job_type(kind: Kind) -> Any:
    """The OpenAPI type of this kind's jobs, so that a generated client knows their result."""
    name: Any = Literal[kind.name]
    return create_model(
        f"{kind.name.title().replace('-', '')}Job",
        __base__=Job[kind.result_type],  # type: ignore[name-defined]
        kind=(name, Field(description="What was asked for.")),
    )


_JOB_TYPES = {name: _job_type(kind) for name, kind in KINDS.items()}
AnyJob: Any = Annotated[reduce(operator.or_, _JOB_TYPES.values()), Field(discriminator="kind")]
Wait = Annotated[float, Query(ge=0, le=60, description="Seconds to wait for the job to end.")]
JobId = Annotated[str, Path(description="The job's id.")]
WithRequest = Annotated[
    bool, Query(alias="request", description="`false` leaves out the job's `request`.")
]

router = APIRouter(prefix="/v1", tags=["jobs"], responses=documented(401, 403, 422, 503))


class JobPage(Record):
    """One page of a list of jobs."""

    jobs: list[AnyJob]
    """The newest first."""
    next_cursor: str | None
    """Null on the last page. Any other page may be short, or even empty."""


@dataclass
class Filter:
    """The query parameters that choose a page of jobs."""

    status: Annotated[Literal[Status, ""], Query(description="Only jobs with this status.")] = ""
    kind: Annotated[str | None, Query(description="Only jobs of this kind.")] = None
    label: Annotated[
        str,
        Query(
            max_length=limits.LABEL_CHARACTERS,
            description="Only jobs whose label contains this text, in any letter case.",
        ),
    ] = ""
    limit: Annotated[int, Query(ge=1, le=200, description="Jobs on a page.")] = 50
    cursor: Annotated[
        str | None, Query(pattern=r"^([1-9][0-9]{0,14})?$", description="A page's `next_cursor`.")
    ] = None

    async def page(self, jobs: Jobs, owner: str) -> tuple[list[tuple[str, str]], str | None]:
        """The id and the cursor of each job on the page, and the next page's cursor."""
        wanted = JobFilter(self.status, kind_named(self.kind).name if self.kind else "", self.label)
        before = int(self.cursor) if self.cursor else None
        return await jobs.store.newest_first(owner, wanted, self.limit, before)


def _json(text: bytes, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(text, status, headers, "application/json")


class _SubmissionRoute(APIRoute):
    """Reads the usual query itself, since FastAPI's general reading slows a small job by 4%."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        in_general = super().get_route_handler()

        async def handle(request: Request) -> Response:
            usual = _ONLY_A_VALID_WAIT.fullmatch(request.scope["query_string"])
            if not usual or "idempotency-key" in request.headers:
                return await in_general(request)
            return await self.endpoint(request, await owner_of(request), float(usual[1]))

        return handle


def _add_kind(kind: Kind) -> None:
    """Add the route `POST /v1/<kind>`."""

    async def submit(
        request: Request,
        owner: Owner,
        wait: Wait = 0.0,
        with_request: WithRequest = True,
        idempotency_key: Annotated[
            str | None, Header(max_length=200, description="A repeat returns the same job.")
        ] = None,
    ) -> Response:
        jobs: Jobs = request.app.state.jobs
        new_id = uuid.uuid4().hex
        async with jobs.bodies.reading(request) as body:
            submission = Submission(new_id, owner, kind.name, body)
            deadline = time.monotonic() + wait
            job = await jobs.submit(submission, idempotency_key, wait)
        del body, submission  # it may be large, and the wait long
        if isinstance(job, str):
            await jobs.wait(job, owner, deadline - time.monotonic(), is_new=job == new_id)
            job = await jobs.read(job, owner, with_request)
        elif not with_request:
            job = replace(job, request=None)
        status = 200 if wait and job.status in ENDED else 202
        if status == 202:
            await jobs.store.sync()  # a 202 promises that the job survives a crash
        return _json(job.text, status, {"Location": f"/v1/jobs/{job.head['id']}"})

    job_type = _JOB_TYPES[kind.name]
    content = {
        "schema": {"$ref": f"#/components/schemas/{kind.request_type.__name__}"},
        "examples": {name: {"value": value} for name, value in examples(kind.name).items()},
    }
    router.add_api_route(
        f"/{kind.name}",
        submit,
        methods=["POST"],
        route_class_override=_SubmissionRoute,
        name=kind.name,
        description=kind.request_type.__doc__,
        status_code=202,
        response_model=job_type,
        response_description="The job was accepted, and is stored durably.",
        responses={200: {"model": job_type, "description": "The job ended within `wait`."}}
        | documented(413, 429),
        openapi_extra={"requestBody": {"required": True, "content": {"application/json": content}}},
    )


for _kind in KINDS.values():
    _add_kind(_kind)


@router.get("/jobs", response_model=JobPage)
async def list_jobs(
    jobs: TheJobs,
    owner: Owner,
    wanted: Annotated[Filter, Depends()],
    with_request: WithRequest = True,
) -> Response:
    """Jobs, the newest first."""
    found, cursor = await wanted.page(jobs, owner)
    texts, size = [], 0
    for job_id, its_cursor in found:
        if job := await jobs.store.read(job_id, owner, with_request):
            texts.append(job.text)
            if (size := size + len(texts[-1])) > _PAGE_BYTES:
                cursor = its_cursor
                break
    page = (b", ".join(texts), json.dumps(cursor).encode())
    return _json(b'{"jobs": [%b], "next_cursor": %b}' % page)


@router.get("/jobs/{id}", response_model=AnyJob, responses=documented(404))
async def get_job(
    id: JobId, jobs: TheJobs, owner: Owner, wait: Wait = 0.0, with_request: WithRequest = True
) -> Response:
    """A job, with its estimate so far."""
    await jobs.wait(id, owner, wait)
    return _json((await jobs.read(id, owner, with_request)).text)


@router.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}} | documented(404),
)
async def follow_job(
    id: JobId, jobs: TheJobs, owner: Owner, with_request: WithRequest = True
) -> Response:
    """Server-sent events: the job at each change, until it ends."""
    first = await jobs.read(id, owner, with_request)

    async def events() -> AsyncIterator[bytes]:
        async for job in jobs.follow(first, owner):
            yield b"data: %b\n\n" % job.text if job else b":\n\n"

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), media_type="text/event-stream", headers=headers)


@router.post("/jobs/{id}/cancel", response_model=AnyJob, responses=documented(404))
async def cancel_job(
    id: JobId, jobs: TheJobs, owner: Owner, with_request: WithRequest = True
) -> Response:
    """Stop a job. It keeps the estimate that it had reached; an ended job is left as it is."""
    await jobs.cancel(id, owner)
    return _json((await jobs.read(id, owner, with_request)).text)


@router.delete("/jobs/{id}", status_code=204, responses=documented(404))
async def delete_job(id: JobId, jobs: TheJobs, owner: Owner) -> None:
    """Remove a job and free its idempotency key. One that has not ended is cancelled first."""
    await jobs.delete(id, owner)
