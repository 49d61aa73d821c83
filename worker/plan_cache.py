"""The plans that a worker process keeps between tasks, and its account of its own memory.

Loading a plan builds its graph and allocates its arrays, which can cost more than a chunk does. So
a process keeps the plan of every open job that it has worked on, for as long as they fit together
in one job's memory limit.
"""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator

import psutil

from mcrisk.montecarlo.plan import AnyPlan
from worker.allocation import return_free_memory

MEGABYTE = 2**20

_MAX_PLANS = 64
"""A small plan fits in memory that the process already has, and so is measured as nothing."""
_UNKNOWN_JOB_SHARE = 0.5
"""The share of its memory limit that a job is expected to need until it has been measured."""
_MAX_LEFTOVER_BYTES = 192 * MEGABYTE
"""The memory that may belong to no kept plan. The compiler takes about 80 MB once it is used, and
so do the libraries that the first job of a kind loads."""
_STAY_PER_RELOAD = 10
"""Having loaded a plan again, a process stays with its job for this many times as long as that
task took, so that reloading takes under a tenth of its time."""
_LONGEST_STAY_SECONDS = 30.0


class PlanCache:
    """Plans by job id. The least recently used is the first to be evicted."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._bytes_at_start = self._resident_bytes()
        self._plans: dict[str, AnyPlan] = {}
        self._bytes: dict[str, int] = {}
        """How far the process grew during each job's tasks. The figure outlasts an eviction."""
        self._stay_with, self._stay_until = "", 0.0

    def _resident_bytes(self) -> int:
        return self._process.memory_info().rss

    @property
    def job_ids(self) -> list[str]:
        """The jobs of which something is kept."""
        return list(self._bytes)

    @property
    def preferred_job(self) -> str:
        """The job whose chunks this process had better take next, if plans do not all fit."""
        return self._stay_with if time.monotonic() < self._stay_until else ""

    def get(self, job_id: str, load: Callable[[], AnyPlan | None]) -> AnyPlan | None:
        """The job's plan, from `load` if it is not kept. Call it inside `making_room`."""
        plan = self._plans.pop(job_id, None)
        if plan is None:
            plan = load()
        if plan is not None:
            self._plans[job_id] = plan
        return plan

    def forget(self, job_ids: Iterable[str]) -> None:
        """Drop what is kept of jobs that have ended."""
        for job_id in job_ids:
            self._plans.pop(job_id, None)
            self._bytes.pop(job_id, None)

    @contextlib.contextmanager
    def making_room(self, job_id: str, limit_bytes: int) -> Iterator[int]:
        """Evict other plans as far as this job's task needs, and measure how the process grows.

        Yields the resident size at which the job would be past its limit: the limit, plus whatever
        the process holds that is not this job's doing.
        """
        is_reload = job_id in self._bytes and job_id not in self._plans
        room = limit_bytes - self._bytes_at_start
        needed = self._bytes.get(job_id, _UNKNOWN_JOB_SHARE * room)
        self._evict_others(job_id, room - needed)
        started, before = time.monotonic(), self._resident_bytes()
        own = self._bytes[job_id] if job_id in self._plans else 0
        try:
            yield limit_bytes + max(before - self._bytes_at_start - own, 0)
        finally:
            if job_id in self._plans:
                self._bytes[job_id] = max(own + self._resident_bytes() - before, 0)
            if is_reload:
                stay = min(_STAY_PER_RELOAD * (time.monotonic() - started), _LONGEST_STAY_SECONDS)
                self._stay_with, self._stay_until = job_id, time.monotonic() + stay

    def _evict_others(self, job_id: str, most_bytes: float) -> None:
        others = [other for other in self._plans if other != job_id]
        kept_before = len(others)
        while others and (
            len(others) >= _MAX_PLANS or sum(self._bytes[other] for other in others) > most_bytes
        ):
            del self._plans[others.pop(0)]
        if len(others) < kept_before:
            return_free_memory()

    def shed_leftovers(self) -> bool:
        """Give back the memory of past jobs, if it is much. False if that was not possible."""

        def is_lean() -> bool:
            accounted = self._bytes_at_start + sum(self._bytes[each] for each in self._plans)
            return self._resident_bytes() - accounted <= _MAX_LEFTOVER_BYTES

        if is_lean():
            return True
        return_free_memory()
        return is_lean()
