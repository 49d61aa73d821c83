"""What a worker does with a task. Any task may run twice, or on any machine."""

import dataclasses
import json
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar

from redis import RedisError

from mcrisk.graph.interruption import Interrupted, interruptible
from mcrisk.job import ENDED, timestamp
from mcrisk.kinds import KINDS
from mcrisk.montecarlo.plan import AnyPlan
from mcrisk.montecarlo.run import Run
from mcrisk.runner import simulate, start_run
from mcrisk.schema.errors import ComputationError, RequestError
from mcrisk.schema.warning import JobWarning
from worker.keys import PLANNING, Lane
from worker.store import Claim, JobStore, Process

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")

_MAX_DEATHS = 4
_STORE_RETRY_SECONDS = 0.5
_INLINE_SECONDS = 0.1
"""The first task runs chunks itself up to this cost, so that a small job needs no second task."""
_EARLY_SECONDS = 1.0
_CHUNKS_PER_PROCESS = 3
_POLL_SECONDS, _DRAIN_SECONDS = 0.25, 3.0
_RESTARTED = JobWarning(
    "job_restarted",
    "Another version of mcrisk began this job. It was started again, wholly on this one.",
)


def _patiently(action: Callable[..., Answer], *arguments: Any, **options: Any) -> Answer:
    """Wait for a store that is down or full, rather than throw finished work away."""
    has_failed = False
    while True:
        try:
            return action(*arguments, **options)
        except RedisError as error:
            if not has_failed:
                logger.warning("waiting for the store", extra={"cause": error})
            has_failed = True
            time.sleep(_STORE_RETRY_SECONDS)


class JobWorker:
    def __init__(
        self,
        store: JobStore,
        process: Process,
        send: Callable[[str, int, Lane], object],
        is_draining: Callable[[], bool] = bool,
    ) -> None:
        self._store, self._process, self._send = store, process, send
        self._is_draining = is_draining
        self._plans: dict[str, AnyPlan] = {}
        self._pool_size, self._pool_counted = 1, -float("inf")

    def work(self, job_id: str, chunk: int) -> None:
        claim = _patiently(self._store.claim, job_id, chunk, self._process, timestamp())
        if claim is None:
            return
        if claim.step == "pass_on":
            time.sleep(0.02)  # a worker of the job's own version gets the next chance
            self._send(job_id, chunk, Lane.BULK)  # in an earlier lane it would starve our own jobs
        elif claim.step == "restart":
            logger.warning("job restarted on this version", extra={"job_id": job_id})
            self._send(job_id, PLANNING, Lane.NEW)
        else:
            undone = None
            try:
                with interruptible(self._stopper(job_id)):
                    self._attempt(job_id, chunk, claim)
            except Interrupted:
                undone = Lane.NEW if chunk == PLANNING else Lane.EARLY
            _patiently(self._store.release, job_id, chunk, self._process, undone)

    def _stopper(self, job_id: str) -> Callable[[], bool]:
        """Stops a task whose job has ended, and a long one when the worker is told to stop."""
        started = polled = time.monotonic()

        def should_stop() -> bool:
            nonlocal polled
            if time.monotonic() < polled + _POLL_SECONDS:
                return False
            status = _patiently(self._store.field, job_id, "status")
            polled = time.monotonic()
            is_long = polled > started + _DRAIN_SECONDS
            return status in (None, *ENDED) or (is_long and self._is_draining())

        return should_stop

    def _attempt(self, job_id: str, chunk: int, claim: Claim) -> None:
        try:
            if claim.deaths >= _MAX_DEATHS:
                message = f"a worker process died {claim.deaths} times on this job"
                self._fail(job_id, "internal", f"{message}; it may have run out of memory")
            elif claim.step == "plan":
                self._start(job_id, claim)
            else:
                self._continue(job_id, chunk, claim)
        except ComputationError as error:
            self._fail(job_id, "computation", str(error))
        except RequestError as error:  # its history was deleted while it waited
            self._fail(job_id, "request", str(error))
        except Exception as error:
            logger.exception("task failed", extra={"job_id": job_id, "chunk": chunk})
            self._fail(job_id, "internal", f"{type(error).__name__} in a worker; see its log")

    def _fail(self, job_id: str, cause: str, message: str) -> None:
        _patiently(self._store.fail, job_id, timestamp(), {"type": cause, "message": message})
        logger.warning("job failed", extra={"job_id": job_id, "cause": message})

    def _start(self, job_id: str, claim: Claim) -> None:
        kind = KINDS[claim.kind]
        histories = partial(_patiently, self._store.histories.find, claim.owner or "")
        request = kind.request_type.parse(json.loads(claim.request), histories)
        run = start_run(kind, request.seeded(int(claim.seed)))
        plan = run.plan
        while not run.is_over(_elapsed(claim)) and (
            plan.seconds_before(run.merged + 1) < _INLINE_SECONDS
        ):
            run.absorb(*simulate(plan, run.merged))
        self._commit(job_id, claim, run, PLANNING, run.merged)

    def _continue(self, job_id: str, chunk: int, claim: Claim) -> None:
        plan = self._plan(job_id, claim)
        if plan is None:
            return
        deposit = partial(_patiently, self._store.deposit, job_id, self._process.engine)
        if claim.step == "simulate":
            tally, seconds = simulate(plan, chunk)
            ready = deposit(chunk, f"{seconds!r} {tally.model_dump_json()}")
            logger.debug("chunk done", extra={"job_id": job_id, "chunk": chunk, "seconds": seconds})
        else:
            ready = deposit()
        while ready:
            run = Run.loads(plan, ready.run)
            before = run.merged
            for entry in ready.tallies:
                spent, text = entry.split(" ", 1)
                run.absorb(plan.tally_type.model_validate_json(text), float(spent))
                if run.is_over(_elapsed(claim)):
                    break
            self._commit(job_id, claim, run, before, ready.dispatched)
            ready = deposit()  # a tally that came meanwhile may have found the count still behind

    def _plan(self, job_id: str, claim: Claim) -> AnyPlan | None:
        """A plan holds its tiles, so only the two latest are kept."""
        plan = self._plans.pop(job_id, None)
        if plan is None:
            text = _patiently(self._store.field, job_id, "plan")
            if text is None:
                return None
            plan = KINDS[claim.kind].load_plan(text)
        self._plans = dict([*self._plans.items()][-1:]) | {job_id: plan}
        return plan

    def _commit(self, job_id: str, claim: Claim, run: Run, before: int, dispatched: int) -> None:
        """Store the run, and keep a bounded window of its chunks in the queue."""
        seconds, plan = _elapsed(claim), run.plan
        outcome = run.outcome(seconds)
        warnings = outcome["diagnostics"]["warnings"] if outcome["diagnostics"] else []
        if claim.restarted and outcome["diagnostics"]:
            warnings.append(_RESTARTED.message)
            outcome["diagnostics"]["warning_details"].append(dataclasses.asdict(_RESTARTED))
        brief = {
            "progress": outcome["progress"],
            "headline": run.headline,
            "warnings": len(warnings),
        }
        fields: dict[str, Any] = {
            "view": json.dumps(outcome, allow_nan=False),
            "brief": json.dumps(brief),
        }
        commit = partial(
            _patiently, self._store.commit, job_id, self._process.engine, (before, run.merged)
        )
        if run.is_over(seconds):
            self._plans.pop(job_id, None)
            if commit(fields, finished_at=timestamp()):
                about = {"job_id": job_id, "kind": claim.kind, "seconds": round(seconds, 4)}
                logger.info("job succeeded", extra=about)
            return
        until = max(dispatched, min(run.merged + self._window(), run.chunks_worth_starting()))
        tasks = {
            chunk: Lane.EARLY if plan.seconds_before(chunk + 1) < _EARLY_SECONDS else Lane.BULK
            for chunk in range(dispatched, until)
        }
        fields |= {"run": run.dumps(), "dispatched": until}
        fields |= {"plan": plan.model_dump_json()} if before == PLANNING else {}
        if commit(fields, tasks=tasks):
            for chunk, lane in tasks.items():
                self._send(job_id, chunk, lane)

    def _window(self) -> int:
        if time.monotonic() > self._pool_counted + 1.0:
            pool = [p for p in _patiently(self._store.live_processes) if p.role == "pool"]
            self._pool_size, self._pool_counted = max(len(pool), 1), time.monotonic()
        return _CHUNKS_PER_PROCESS * self._pool_size


def _elapsed(claim: Claim) -> float:
    return max((datetime.now(UTC) - datetime.fromisoformat(claim.started_at)).total_seconds(), 0.0)
