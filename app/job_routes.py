"""The routes that submit, read and cancel jobs."""

import json
import operator
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, create_model

from app.access import Owner
from app.bodies import read_body
from app.jobs import Jobs, TheJobs
from app.problems import documented
from mcrisk.examples import examples
from mcrisk.job import ENDED, Job, Status
from mcrisk.kinds import KINDS, Kind, kind_named
from mcrisk.schema.record import Record

_PAGE_BYTES = 32 * 2**20


def _job_type(kind: Kind) -> Any:
    """For the schema, so that a generated client knows a job's result from its kind."""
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

router = APIRouter(prefix="/v1", tags=["jobs"], responses=documented(401, 403, 422, 503))


class JobPage(Record):
    jobs: list[AnyJob]
    """The newest first."""
    next_cursor: str | None
    """Null on the last page. Any other page may be short, or even empty."""


@dataclass
class Filter:
    status: Annotated[Literal[Status, ""], Query(description="Only jobs with this status.")] = ""
    kind: Annotated[str | None, Query(description="Only jobs of this kind.")] = None
    limit: Annotated[int, Query(ge=1, le=200, description="Jobs on a page.")] = 50
    cursor: Annotated[
        str | None, Query(pattern=r"^([1-9][0-9]{0,14})?$", description="A page's `next_cursor`.")
    ] = None

    async def page(self, jobs: Jobs, owner: str) -> tuple[list[tuple[str, str]], str | None]:
        kind = kind_named(self.kind).name if self.kind else ""
        before = int(self.cursor) if self.cursor else None
        return await jobs.store.newest_first(owner, self.status, kind, self.limit, before)


def _json(text: str, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(text, status, headers, "application/json")


def _add_kind(kind: Kind) -> None:
    async def submit(
        request: Request,
        jobs: TheJobs,
        owner: Owner,
        wait: Wait = 0.0,
        idempotency_key: Annotated[
            str | None, Header(max_length=200, description="A repeat returns the same job.")
        ] = None,
    ) -> Response:
        body = await read_body(request, jobs.settings)
        job = await jobs.submit(owner, kind.name, body, idempotency_key, wait)
        status = 200 if wait and job.status in ENDED else 202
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
async def list_jobs(jobs: TheJobs, owner: Owner, wanted: Annotated[Filter, Depends()]) -> Response:
    """Jobs, the newest first."""
    found, cursor = await wanted.page(jobs, owner)
    texts, size = [], 0
    for job_id, place in found:
        if job := await jobs.store.read(job_id, owner):
            texts.append(job.text)
            if (size := size + len(texts[-1])) > _PAGE_BYTES:
                cursor = place
                break
    return _json(f'{{"jobs": [{", ".join(texts)}], "next_cursor": {json.dumps(cursor)}}}')


@router.get("/jobs/{id}", response_model=AnyJob, responses=documented(404))
async def get_job(id: JobId, jobs: TheJobs, owner: Owner, wait: Wait = 0.0) -> Response:
    """A job, with its estimate so far."""
    return _json((await jobs.wait(id, owner, wait)).text)


@router.get(
    "/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}} | documented(404),
)
async def follow_job(id: JobId, jobs: TheJobs, owner: Owner) -> Response:
    """Server-sent events: the job at each change, until it ends."""
    await jobs.read(id, owner)

    async def events() -> AsyncIterator[str]:
        async for job in jobs.follow(id, owner):
            yield f"data: {job.text}\n\n" if job else ":\n\n"

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), media_type="text/event-stream", headers=headers)


@router.post("/jobs/{id}/cancel", response_model=AnyJob, responses=documented(404))
async def cancel_job(id: JobId, jobs: TheJobs, owner: Owner) -> Response:
    """Stop a job. It keeps the estimate that it had reached; an ended job is left as it is."""
    return _json((await jobs.cancel(id, owner)).text)
