"""The checks of a job's request. Each function here runs in a checker process."""

import json
from dataclasses import dataclass, field, replace
from functools import cache, partial

from app.checkers.protocol import Provisional
from app.small_jobs import compute_if_small
from mcrisk.kinds import KINDS
from mcrisk.schema.decoding import decode_json
from mcrisk.schema.errors import RequestError
from mcrisk.schema.request import new_seed, reporting_faults
from mcrisk.uploads.references import as_stored, needs_keeping
from worker.job_limits import JobLimits
from worker.upload_store import open_upload_store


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
    keeps_uploads: bool
    """Uploads are being kept for the job, and must be released if it is not created."""
    ending: dict[str, str] = field(default_factory=dict)
    """If the job was small and has been computed: its status, times and result, as stored."""


def admit(
    redis_url: str, limits: JobLimits, submission: Submission, wait: float
) -> Provisional[Admitted]:
    """Check a request's form, limits and names; then, budget allowing, the rest and its cost.

    Up to `wait` seconds may then go to computing the job, if it is small.
    """
    job_id, owner, kind = submission.job_id, submission.owner, submission.kind
    fields, uploads = decode_json(submission.body), _upload_store(redis_url)
    request = KINDS[kind].request_type.read(fields, partial(uploads.find, owner))
    stored = json.dumps(uploads.keep_for_job(owner, job_id, kind, fields)).encode()
    seed = request.simulation.seed
    admitted = Admitted(
        stored, new_seed() if seed is None else seed, request.label, needs_keeping(kind, fields)
    )

    def deep_checks() -> Admitted | None:
        try:
            with reporting_faults(fields):
                request.check()
            cost = limits.enforce(request)
        except RequestError:
            if admitted.keeps_uploads:
                uploads.release(job_id)
            raise
        seeded = request.seeded(admitted.seed)
        ending = wait and compute_if_small(redis_url, KINDS[kind], seeded, cost, wait)
        return replace(admitted, ending=ending) if ending else None

    return Provisional(admitted, deep_checks)


def is_same_request(stored: bytes, submission: Submission) -> bool:
    """Whether a submission has the same JSON value as a job's request, however it is laid out."""
    fields = as_stored(submission.kind, decode_json(submission.body))
    # Equal text, the usual case, saves holding two large values at once.
    return json.dumps(fields).encode() == stored or bool(json.loads(stored) == fields)


_upload_store = cache(open_upload_store)
