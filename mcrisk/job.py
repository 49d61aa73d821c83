"""A job, as clients see it."""

import uuid
from datetime import UTC, datetime
from typing import Any, Generic, Literal, TypeVar

from mcrisk.engine.analysis import Diagnostics
from mcrisk.schema.record import Record

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = ("succeeded", "failed", "cancelled")
Result = TypeVar("Result")


class JobError(Record):
    """Why a job failed."""

    type: Literal["computation", "request", "internal"]
    message: str


class Job(Record, Generic[Result]):
    id: str
    kind: str
    status: Status
    progress: float
    """From 0 to 1. With a target it is a guess, and may fall."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    request: dict[str, Any]
    """As it was sent."""
    result: Result | None
    """The estimate so far while the job runs, and the one it had reached if it was cancelled."""
    diagnostics: Diagnostics | None
    error: JobError | None


def new_job(kind: str, request: dict[str, Any]) -> dict[str, Any]:
    """A queued job, as JSON values."""
    job: dict[str, Any] = dict.fromkeys(Job.model_fields)
    return job | {
        "id": uuid.uuid4().hex,
        "kind": kind,
        "status": "queued",
        "progress": 0.0,
        "created_at": timestamp(),
        "request": request,
    }


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
