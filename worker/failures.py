"""The `error` of a job that fails in a worker, for each cause."""

import dataclasses
import logging
from typing import Any

from mcrisk.job import timestamp
from mcrisk.schema.errors import ComputationError, FieldError, RequestError
from worker.store import JobStore

logger = logging.getLogger(__name__)

Failure = dict[str, Any]
"""A `JobError`, as JSON values."""

_MAKE_IT_SMALLER = "Ask for fewer trades, assets, dates or sensitivities in one job"


def fail_job(store: JobStore, job_id: str, failure: Failure) -> None:
    """End a job as failed, unless it has already ended."""
    if store.fail(job_id, timestamp(), failure):
        logger.warning("job failed", extra={"job_id": job_id, "cause": failure["message"]})


def refused(error: RequestError) -> Failure:
    """A fault in the request, with the same `errors` that a 422 would have had."""
    errors = [dataclasses.asdict(each) for each in error.errors]
    return {"type": "request", "message": str(error), "errors": errors}


def not_computable(error: ComputationError) -> Failure:
    """A valid request that has no finite answer."""
    return {"type": "computation", "message": str(error)}


def over_memory_limit(megabytes: int) -> Failure:
    """The supervisor measured the job's process past `--max-job-megabytes`."""
    message = (
        f"the job needed more memory than its limit of {megabytes:,} MB in a worker process, and "
        f"was stopped. {_MAKE_IT_SMALLER}, or have the limit raised (--max-job-megabytes, "
        "MCRISK_MAX_JOB_MEGABYTES)"
    )
    return refused(RequestError([FieldError("body", message)]))


def out_of_memory() -> Failure:
    """The operating system refused an allocation."""
    message = f"the job needed more memory than the worker's machine gives. {_MAKE_IT_SMALLER}"
    return refused(RequestError([FieldError("body", message)]))


def killed_its_processes(deaths: int) -> Failure:
    """One task was in hand each time that a process died."""
    message = (
        f"a worker process died {deaths} times on this job; its machine may have run out of "
        f"memory. {_MAKE_IT_SMALLER}, or ask the operator to check the worker's log"
    )
    return {"type": "internal", "message": message}


def unexpected(error: Exception) -> Failure:
    """A bug. Its text stays in the log, as it may hold the server's paths."""
    message = (
        f"mcrisk met a fault of its own ({type(error).__name__}). Give the operator this job's id: "
        "the worker's log has the cause"
    )
    return {"type": "internal", "message": message}
