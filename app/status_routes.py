"""The routes that say how the service is doing."""

from collections import defaultdict
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.exceptions import HTTPException

from app.access import Owner
from app.job_routes import Filter
from app.jobs import TheJobs
from app.problems import documented
from mcrisk.job import JobError, Status
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.record import Record
from worker.store import Process

router = APIRouter(tags=["status"])


class Health(Record):
    """The API is alive."""

    status: Literal["ok"] = "ok"
    """Always `ok`."""


class Readiness(Health):
    """The service can finish a job."""

    workers: int
    """Worker processes, on all machines."""


class JobBrief(Record):
    """A job without its request and its result."""

    id: str
    """The job's id."""
    kind: str
    """Such as `price`."""
    label: str | None = None
    """The request's own."""
    status: Status
    """Where the job stands."""
    progress: float = 0.0
    """From 0 to 1."""
    created_at: datetime
    """When it was accepted."""
    started_at: datetime | None
    """When a worker took it."""
    finished_at: datetime | None
    """When it ended."""
    headline: Estimate | None = None
    """The first figure of its result so far."""
    warnings: int = 0
    """How many warnings it has."""
    error: JobError | None = None
    """Why it failed."""


class WorkerState(Record):
    """One running `mcrisk worker`."""

    name: str
    """Its process id and host."""
    version: str
    """The release, and a hash of its code."""
    processes: int
    """How many of its processes simulate paths."""


class Overview(Record):
    """A page of jobs in brief, and how busy the service is."""

    jobs: list[JobBrief]
    """The newest first."""
    next_cursor: str | None
    """Null on the last page."""
    workers: list[WorkerState]
    """Those that are alive."""
    open_jobs: int
    """Queued or running, under any API key."""
    running_tasks: int
    """Plans and chunks of paths that are being computed."""


@router.get("/v1/overview", responses=documented(401, 403, 422, 503))
async def overview(jobs: TheJobs, owner: Owner, wanted: Annotated[Filter, Depends()]) -> Overview:
    """A page of jobs in brief, and the workers' state: light enough to poll."""
    (found, cursor), load = await wanted.page(jobs, owner), await jobs.store.load()
    pools: dict[str, list[Process]] = defaultdict(list)
    for process in load.pool:
        pools[process.worker].append(process)
    return Overview(
        jobs=[JobBrief(**brief) for brief in await jobs.store.briefs([i for i, _ in found])],
        next_cursor=cursor,
        workers=[
            WorkerState(name=name, version=pool[0].engine, processes=len(pool))
            for name, pool in sorted(pools.items())
        ],
        open_jobs=load.open_jobs,
        running_tasks=load.held_tasks,
    )


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health() -> Health:
    """The API is alive."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=documented(503))
async def readiness(jobs: TheJobs) -> Readiness:
    """A job can be finished: the store takes writes, and a worker is up."""
    await jobs.store.probe()
    processes = len((await jobs.store.load()).pool)
    if not processes:
        raise HTTPException(503, "no worker is up; start `mcrisk worker`", {"Retry-After": "2"})
    return Readiness(workers=processes)


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}} | documented(401, 403),
)
async def metrics(request: Request, jobs: TheJobs, _: Owner) -> Response:
    """For Prometheus."""
    text = await request.app.state.metrics.render(jobs.store)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
