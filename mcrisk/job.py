"""A job, as clients see it."""

import uuid
from datetime import UTC, datetime
from typing import Any, Generic, Literal, TypeVar

from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.schema.errors import FieldError
from mcrisk.schema.record import Record

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = ("succeeded", "failed", "cancelled")
Result = TypeVar("Result")


class JobError(Record):
    """Why a job failed."""

    type: Literal["computation", "request", "internal"]
    """Numbers that overflowed; a request that a worker found invalid; or the service's fault."""
    message: str
    """The cause, for people."""
    errors: list[FieldError] | None = None
    """With the type `request`: each field that is wrong, as a 422 would list them."""


class Job(Record, Generic[Result]):
    """One request, where its computation stands, and what it has found."""

    id: str
    """Names the job in `/v1/jobs/{id}`."""
    kind: str
    """Such as `price`."""
    label: str | None = None
    """The request's own. It is absent if the request has none."""
    status: Status
    """It has ended unless it is `queued` or `running`."""
    progress: float
    """From 0 to 1. With a target it is a guess, and may fall."""
    created_at: datetime
    """When it was accepted, in UTC."""
    started_at: datetime | None
    """When a worker took it, in UTC."""
    finished_at: datetime | None
    """When it ended, in UTC."""
    request: dict[str, Any] = {}
    """As it was sent. It is absent under `?request=false`."""
    result: Result | None
    """The estimate so far while the job runs, and the one it had reached if it was cancelled."""
    diagnostics: Diagnostics | None
    """How the result was reached, and what to beware of."""
    error: JobError | None
    """Why it failed."""


def new_job(kind: str, request: dict[str, Any]) -> dict[str, Any]:
    """A queued job, as JSON values."""
    job: dict[str, Any] = dict.fromkeys(Job.model_fields) | {"label": request.get("label")}
    if job["label"] is None:
        del job["label"]
    return job | {
        "id": uuid.uuid4().hex,
        "kind": kind,
        "status": "queued",
        "progress": 0.0,
        "created_at": timestamp(),
        "request": request,
    }


def timestamp() -> str:
    """The present moment, as a job gives its times: RFC 3339 in UTC."""
    return datetime.now(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
