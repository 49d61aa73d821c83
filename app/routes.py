"""The HTTP routes."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import RedirectResponse, StreamingResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from app.jobs import Jobs, Json
from app.problems import documented
from mcrisk.examples import examples
from mcrisk.job import ENDED, Job, Status
from mcrisk.kinds import KINDS, Kind, kind_named

MOST_BODY_BYTES = 64 * 2**20

AnyJob = Job[dict[str, Any]]
Wait = Annotated[float, Query(ge=0, le=60, description="Seconds to wait for the job to end.")]


class JobPage(BaseModel):
    jobs: list[AnyJob]
    next_cursor: str | None


class Health(BaseModel):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    workers: int


async def _jobs(request: Request) -> Jobs:
    return request.app.state.jobs


TheJobs = Annotated[Jobs, Depends(_jobs)]
router = APIRouter()


def _json(body: Json, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(json.dumps(body), status, headers, "application/json")


async def read_body(request: Request, limit: int = MOST_BODY_BYTES) -> bytes:
    body = bytearray()
    async for part in request.stream():
        body += part
        if len(body) > limit:
            raise HTTPException(413, f"the body is over the limit of {limit >> 20} MiB")
    return bytes(body)


def _add_kind(kind: Kind) -> None:
    async def submit(
        request: Request,
        jobs: TheJobs,
        wait: Wait = 0.0,
        idempotency_key: Annotated[
            str | None, Header(max_length=200, description="A repeat returns the same job.")
        ] = None,
    ) -> Response:
        job_id = await asyncio.to_thread(
            jobs.submit, kind, await read_body(request), idempotency_key
        )
        job = await jobs.wait(job_id, wait)
        status = 200 if wait and job["status"] in ENDED else 202
        return _json(job, status, {"Location": f"/v1/jobs/{job_id}"})

    job_type = Job[kind.result_type]  # type: ignore[name-defined]
    content = {
        "schema": {"$ref": f"#/components/schemas/{kind.request_type.__name__}"},
        "examples": {name: {"value": value} for name, value in examples(kind.name).items()},
    }
    router.add_api_route(
        f"/v1/{kind.name}",
        submit,
        methods=["POST"],
        name=kind.name,
        description=kind.request_type.__doc__,
        status_code=202,
        response_model=job_type,
        response_description="The job was accepted.",
        responses={200: {"model": job_type, "description": "The job ended within `wait`."}}
        | documented(413, 422, 503),
        openapi_extra={"requestBody": {"required": True, "content": {"application/json": content}}},
    )


for _kind in KINDS.values():
    _add_kind(_kind)


@router.get("/v1/jobs", response_model=JobPage, responses=documented(422, 503))
async def list_jobs(
    jobs: TheJobs,
    status: Literal[Status, ""] = "",
    kind: str | None = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 50,
    cursor: Annotated[
        str | None, Query(pattern=r"^([1-9][0-9]{0,14})?$", description="A page's `next_cursor`.")
    ] = None,
) -> Response:
    """Jobs, the newest first."""
    kind = kind_named(kind).name if kind else None
    before = int(cursor) if cursor else None
    return _json(await asyncio.to_thread(jobs.page, status or None, kind, limit, before))


@router.get("/v1/jobs/{id}", response_model=AnyJob, responses=documented(404, 422, 503))
async def get_job(id: str, jobs: TheJobs, wait: Wait = 0.0) -> Response:
    """A job, with its estimate so far."""
    return _json(await jobs.wait(id, wait))


@router.get(
    "/v1/jobs/{id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}} | documented(404, 422, 503),
)
async def follow_job(id: str, jobs: TheJobs) -> Response:
    """Server-sent events: the job at each change, until it ends."""
    await asyncio.to_thread(jobs.read, id)

    async def events() -> AsyncIterator[str]:
        async for job in jobs.follow(id):
            yield f"data: {json.dumps(job)}\n\n"

    headers = {"Cache-Control": "no-store"}
    return StreamingResponse(events(), media_type="text/event-stream", headers=headers)


@router.post("/v1/jobs/{id}/cancel", response_model=AnyJob, responses=documented(404, 422, 503))
async def cancel_job(id: str, jobs: TheJobs) -> Response:
    """Stop a job. It keeps the estimate that it had reached; an ended job is left as it is."""
    return _json(await asyncio.to_thread(jobs.cancel, id))


@router.get("/", include_in_schema=False)
async def home() -> Response:
    return RedirectResponse("/docs")


@router.get("/healthz")
async def health() -> Health:
    """The API is alive."""
    return Health()


@router.get("/readyz", responses=documented(503))
async def readiness(jobs: TheJobs) -> Readiness:
    """A job can be finished: the store answers and a worker is up. `workers` counts processes."""
    processes = sum((await asyncio.to_thread(jobs.store.live_workers)).values())
    if not processes:
        raise HTTPException(503, "no worker is up", {"Retry-After": "2"})
    return Readiness(workers=processes)
