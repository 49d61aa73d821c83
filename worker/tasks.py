"""What a worker does with a task. Any task may run twice, or on any machine."""

import json
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

from kombu.exceptions import OperationalError
from redis import RedisError

from mcrisk.engine.analysis import AnyPlan
from mcrisk.engine.run import Run
from mcrisk.job import timestamp
from mcrisk.kinds import KINDS
from mcrisk.runner import simulate, start_run
from mcrisk.schema.errors import ComputationError, RequestError
from worker.store import PLANNING, Claim, JobStore

logger = logging.getLogger(__name__)

_MOST_DELIVERIES = 4
_STORE_RETRY_SECONDS = 1.0
_INLINE_SECONDS = 0.06
"""The first task runs chunks itself up to this cost, so that a small job needs no second task."""
_CHUNKS_PER_PROCESS = 3


def patiently(action: Callable[[], None]) -> None:
    """Repeat an action until the store takes it. Giving up would acknowledge undone work."""
    while True:
        try:
            return action()
        except (RedisError, OperationalError):
            time.sleep(_STORE_RETRY_SECONDS)


class JobWorker:
    def __init__(self, store: JobStore, enqueue: Callable[[str, int], None]) -> None:
        self._store, self._enqueue = store, enqueue
        self._plans: dict[str, AnyPlan] = {}

    def work(self, job_id: str, chunk: int) -> None:
        claim = self._store.claim(job_id, chunk, timestamp())
        if claim is None:
            return
        try:
            if claim.deliveries > _MOST_DELIVERIES:
                message = f"a worker process died {_MOST_DELIVERIES} times on this job"
                self._fail(job_id, "internal", f"{message}; it may have run out of memory")
            elif chunk == PLANNING:
                self._start(job_id, claim)
            else:
                self._continue(job_id, chunk, claim)
        except ComputationError as error:
            self._fail(job_id, "computation", str(error))
        except RequestError as error:  # its history was deleted while it waited
            self._fail(job_id, "request", str(error))
        except (RedisError, OperationalError):
            raise
        except Exception as error:
            logger.exception("job %s failed", job_id)
            self._fail(job_id, "internal", f"{type(error).__name__} in a worker; see its log")

    def _fail(self, job_id: str, cause: str, message: str) -> None:
        self._store.fail(job_id, timestamp(), {"type": cause, "message": message})

    def _start(self, job_id: str, claim: Claim) -> None:
        text, seed = self._store.fields(job_id, "request", "seed")
        assert text is not None and seed is not None
        kind = KINDS[claim.kind]
        run = start_run(
            kind,
            kind.request_type.parse(json.loads(text), self._store.histories.find).seeded(int(seed)),
        )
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
        tally, seconds = simulate(plan, chunk)
        ready = self._store.deposit(job_id, chunk, f"{seconds!r} {tally.model_dump_json()}")
        while ready and ready.tallies:
            run = Run.loads(plan, ready.run)
            before = run.merged
            for entry in ready.tallies:
                spent, text = entry.split(" ", 1)
                run.absorb(plan.tally_type.model_validate_json(text), float(spent))
                if run.is_over(_elapsed(claim)):
                    break
            self._commit(job_id, claim, run, before, ready.dispatched)
            # A tally that arrived meanwhile may have found the merged count still behind.
            ready = self._store.deposit(job_id)

    def _plan(self, job_id: str, claim: Claim) -> AnyPlan | None:
        """A plan holds its tiles, so only the two latest are kept."""
        plan = self._plans.pop(job_id, None)
        if plan is None:
            (text,) = self._store.fields(job_id, "plan")
            if text is None:
                return None
            plan = KINDS[claim.kind].load_plan(text)
        self._plans = dict([*self._plans.items()][-1:]) | {job_id: plan}
        return plan

    def _commit(self, job_id: str, claim: Claim, run: Run, before: int, dispatched: int) -> None:
        """Store the run, and keep a bounded window of its chunks in the queue."""
        seconds = _elapsed(claim)
        view = json.dumps(run.outcome(seconds), allow_nan=False)
        if run.is_over(seconds):
            self._store.commit(job_id, before, run.merged, timestamp(), view=view)
            return
        window = _CHUNKS_PER_PROCESS * max(sum(self._store.live_workers().values()), 1)
        until = max(dispatched, min(run.merged + window, run.chunks_worth_starting()))
        fields = {"plan": run.plan.model_dump_json()} if before == PLANNING else {}
        if self._store.commit(
            job_id, before, run.merged, None, view=view, run=run.dumps(), dispatched=until, **fields
        ):
            for chunk in range(dispatched, until):
                # Retried here: the commit stands, so a repeat of the whole task would do nothing.
                patiently(partial(self._enqueue, job_id, chunk))


def _elapsed(claim: Claim) -> float:
    return max((datetime.now(UTC) - datetime.fromisoformat(claim.started_at)).total_seconds(), 0.0)
