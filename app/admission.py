"""The checks of a job's request. Each function here runs in a checker process."""

import json
from dataclasses import dataclass
from functools import cache, partial

from app.checkers.protocol import Provisional
from mcrisk.kinds import KINDS
from mcrisk.schema.decoding import decode_json
from mcrisk.schema.request import reporting_faults
from worker.job_limits import JobLimits
from worker.store import JobStore


@dataclass(frozen=True)
class Submission:
    """A request as it arrived, and the job that it would become."""

    job_id: str
    owner: str
    kind: str
    body: bytes


@dataclass(frozen=True)
class Admitted:
    """What is stored of a request that passed its checks."""

    request: bytes
    """JSON text, on one line."""
    seed: int
    label: str | None


def admit(redis_url: str, limits: JobLimits, submission: Submission) -> Provisional[Admitted]:
    """Check a request's form, limits and names; then, budget allowing, the rest and its cost."""
    fields = decode_json(submission.body)
    uploads = partial(_store(redis_url).histories.find, submission.owner)
    request = KINDS[submission.kind].request_type.read(fields, uploads)

    def deep_checks() -> None:
        with reporting_faults(fields):
            request.check()
        limits.enforce(request)

    admitted = Admitted(json.dumps(fields).encode(), request.seeded().seed, request.label)
    return Provisional(admitted, deep_checks)


def is_same_request(stored: bytes, body: bytes) -> bool:
    """Whether a body has the same JSON value as a job's request, however it is laid out."""
    fields = decode_json(body)
    # Equal text, the usual case, saves holding two large values at once.
    return json.dumps(fields).encode() == stored or bool(json.loads(stored) == fields)


@cache
def _store(redis_url: str) -> JobStore:
    return JobStore(redis_url)
