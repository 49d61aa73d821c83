"""What a worker process does with a task. Any task may run twice, or on any machine."""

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
from worker import failures
from worker.failures import Failure, fail_job
from worker.job_limits import JobLimits
from worker.keys import PLANNING, Lane
from worker.plan_cache import MEGABYTE, PlanCache
from worker.store import Claim, JobStore, PoolCount, Process
from worker.views import stored_views
from worker.watchdog import Vitals

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")

_MAX_DEATHS = 4
"""A task that has been in so many dying processes is the likely cause, and its job fails."""
_STORE_RETRY_SECONDS = 0.5
_INLINE_SECONDS = 0.1
"""The first task runs chunks itself up to this cost, so that a small job needs no second task."""
_UNSHARED_INLINE_SECONDS = 0.5
"""Or up to this, if no other process could take a share of them."""
_LONG_JOB_INLINE_SECONDS = 0.02
"""Or, in a job that is sure to be longer, only the chunks that are too short to be worth a task."""
_EARLY_SECONDS = 1.0
"""A job's chunks up to this cost overtake those of long jobs."""
_CHUNKS_PER_PROCESS = 3
"""A job has this many chunks queued for each pool process: enough to keep them all busy while the
oldest is still running, and few enough that little is wasted when a target is met."""
_POLL_SECONDS = 0.25
"""How often a running task asks whether its job has ended."""
_DRAIN_SECONDS = 3.0
"""A worker that is told to stop finishes a task up to this age, and hands an older one back."""
_EXPRESS_SECONDS = 0.5
"""The express process hands a task older than this to the pool, if a new job is waiting for it."""
_OTHER_VERSION_SECONDS = 0.02
"""A pause after passing a task on, so that a worker of the job's own version gets the message."""
_NO_LIMIT_MEGABYTES = 2**30
"""For a job from an earlier release, which was accepted with no limit on its measured memory."""


def _retrying(action: Callable[..., Answer], *arguments: Any, **options: Any) -> Answer:
    """Call the store until it answers: better to wait for it than to throw finished work away."""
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
    """Plans jobs, simulates their chunks and merges the tallies, one task at a time.

    `send` puts a task's message in the queue. `is_draining` says whether the worker is stopping.
    """

    def __init__(
        self,
        store: JobStore,
        process: Process,
        send: Callable[[str, int, Lane], object],
        is_draining: Callable[[], bool] = bool,
        vitals: Vitals | None = None,
    ) -> None:
        self._store, self._process, self._send = store, process, send
        self._is_draining, self._vitals = is_draining, vitals or Vitals()
        self.plans = PlanCache()
        self._pool = PoolCount(store, process.engine)

    def work_next(self) -> None:
        """Do the task whose turn it is."""
        preferred = self.plans.preferred_job
        self._do(_retrying(self._store.claim_next, self._process, timestamp(), preferred))

    def work(self, job_id: str, chunk: int) -> None:
        """Do one task, out of turn."""
        self._do(_retrying(self._store.claim, job_id, chunk, self._process, timestamp()))

    def forget_ended_jobs(self) -> None:
        """Drop the plans of jobs that were cancelled, or that another process finished."""
        self.plans.forget(self._store.ended_among(self.plans.job_ids))

    def _do(self, claim: Claim | None) -> None:
        if claim is None:
            return
        started, is_done = time.monotonic(), True
        if claim.step == "other_process":
            self._send(claim.job_id, claim.chunk, Lane.BULK)
            return
        if claim.step == "other_version":
            time.sleep(_OTHER_VERSION_SECONDS)
            self._send(claim.job_id, claim.chunk, Lane.BULK)
        elif claim.step == "restart":
            logger.warning("job restarted on this version", extra={"job_id": claim.job_id})
            self._send(claim.job_id, PLANNING, Lane.NEW)
        else:
            is_done = self._compute_under_watch(claim)
        _retrying(self._store.release, claim, self._process, time.monotonic() - started, is_done)
        if not is_done:
            self._send(claim.job_id, claim.chunk, Lane.EARLY)

    def _compute_under_watch(self, claim: Claim) -> bool:
        """Compute a task within its job's memory limit. False if it was interrupted."""
        megabytes = int(claim.max_megabytes or _NO_LIMIT_MEGABYTES)
        try:
            with (
                self.plans.making_room(claim.job_id, megabytes * MEGABYTE) as max_bytes,
                self._vitals.during_task(claim.job_id, megabytes, max_bytes),
                interruptible(self._stop_condition(claim.job_id)),
            ):
                failure = self._compute(claim)
        except Interrupted:
            return False
        if failure:
            self.plans.forget([claim.job_id])
            _retrying(fail_job, self._store, claim.job_id, failure)
        return True

    def _stop_condition(self, job_id: str) -> Callable[[], bool]:
        """A cheap test of whether the task should stop: its job has ended, or it must make way."""
        started = polled = time.monotonic()

        def should_stop() -> bool:
            nonlocal polled
            if time.monotonic() < polled + _POLL_SECONDS:
                return False
            status = _retrying(self._store.field, job_id, "status")
            polled = time.monotonic()
            return status in (None, *ENDED) or self._must_hand_back(polled - started)

        return should_stop

    def _must_hand_back(self, task_seconds: float) -> bool:
        if task_seconds > _DRAIN_SECONDS and self._is_draining():
            return True
        is_slow = self._process.role == "express" and task_seconds > _EXPRESS_SECONDS
        return is_slow and _retrying(self._store.is_a_new_job_held_up)

    def _compute(self, claim: Claim) -> Failure | None:
        """Do the claimed step. Gives the reason if the job must fail."""
        if claim.deaths >= _MAX_DEATHS:
            return failures.killed_its_processes(claim.deaths)
        try:
            if claim.step == "plan":
                self._plan(claim)
            else:
                self._simulate_and_merge(claim)
        except ComputationError as error:
            return failures.not_computable(error)
        except RequestError as error:  # from a check that the API had no time to finish
            return failures.refused(error)
        except MemoryError:
            return failures.out_of_memory()
        except Exception as error:
            logger.exception("task failed", extra={"job_id": claim.job_id, "chunk": claim.chunk})
            return failures.unexpected(error)
        return None

    def _plan(self, claim: Claim) -> None:
        """A job's first task: check the request, run its pilots, and run its first cheap chunks."""
        kind = KINDS[claim.kind]
        uploads = partial(_retrying, self._store.uploads.find_for_job, claim.owner)
        request = kind.request_type.parse(json.loads(claim.request), uploads)
        if claim.unchecked and claim.max_hours and claim.max_megabytes:
            JobLimits(float(claim.max_hours), int(claim.max_megabytes)).enforce(request)
        run = start_run(kind, request.seeded(int(claim.seed)))
        plan, inline = run.plan, self._inline_seconds(run.plan)
        while not run.is_over(_elapsed(claim)) and plan.seconds_before(run.merged + 1) < inline:
            run.absorb(*simulate(plan, run.merged))
        if self._process.role == "pool":  # it will take chunks, and need not build the graph again
            self.plans.get(claim.job_id, lambda: plan)
        self._commit(claim, run, PLANNING, run.merged)

    def _inline_seconds(self, plan: AnyPlan) -> float:
        """Up to what cost a job's first task runs its chunks."""
        is_unshared = plan.chunks == 1 or _retrying(self._pool.latest) == 1
        most = _UNSHARED_INLINE_SECONDS if is_unshared else _INLINE_SECONDS
        may_end = plan.has_target or plan.seconds_before(plan.chunks) < most
        return most if may_end else _LONG_JOB_INLINE_SECONDS

    def _simulate_and_merge(self, claim: Claim) -> None:
        """Simulate a chunk, unless that is done, then merge every tally that is next in order."""
        job_id, chunk = claim.job_id, claim.chunk
        plan = self.plans.get(job_id, partial(self._load_plan, claim))
        if plan is None:
            return
        deposit = partial(_retrying, self._store.deposit, job_id, self._process.engine)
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
            self._commit(claim, run, before, ready.dispatched)
            ready = deposit()  # a tally that came meanwhile may have found the count still behind

    def _load_plan(self, claim: Claim) -> AnyPlan | None:
        """None if the job has ended since it was claimed."""
        text = _retrying(self._store.field, claim.job_id, "plan")
        return None if text is None else KINDS[claim.kind].load_plan(text)

    def _commit(self, claim: Claim, run: Run, merged_before: int, dispatched: int) -> None:
        """Store the run's progress, and end the job or top up its chunks in the queue."""
        job_id, seconds, plan = claim.job_id, _elapsed(claim), run.plan
        fields: dict[str, Any] = stored_views(run, seconds, bool(claim.restarted))
        commit = partial(
            _retrying, self._store.commit, job_id, self._process.engine, (merged_before, run.merged)
        )
        if run.is_over(seconds):
            self.plans.forget([job_id])
            if commit(fields, finished_at=timestamp()):
                about = {"job_id": job_id, "kind": claim.kind, "seconds": round(seconds, 4)}
                logger.info("job succeeded", extra=about)
            return
        window = _CHUNKS_PER_PROCESS * max(_retrying(self._pool.latest), 1)
        until = max(dispatched, min(run.merged + window, run.chunks_worth_starting()))
        tasks = {
            chunk: Lane.EARLY if plan.seconds_before(chunk + 1) < _EARLY_SECONDS else Lane.BULK
            for chunk in range(dispatched, until)
        }
        fields |= {"run": run.dumps(), "dispatched": until}
        fields |= {"plan": plan.model_dump_json()} if merged_before == PLANNING else {}
        if commit(fields, tasks=tasks):
            for chunk, lane in tasks.items():
                self._send(job_id, chunk, lane)


def _elapsed(claim: Claim) -> float:
    """The seconds since the job started. Another machine's clock may have noted the start."""
    return max((datetime.now(UTC) - datetime.fromisoformat(claim.started_at)).total_seconds(), 0.0)
