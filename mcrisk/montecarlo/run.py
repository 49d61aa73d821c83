"""A run in progress: tallies merged in chunk order, and the rule that ends it."""

import math
from typing import Any, Self

from mcrisk.montecarlo.plan import AnyPlan, ConvergencePoint, Headline, Mergeable
from mcrisk.schema.errors import failing_on_overflow
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import DEFAULT_TARGET
from mcrisk.schema.warning import JobWarning

_CONVERGENCE_GROWTH = 1.1
"""Points of the convergence record are this factor of paths apart, so a long run has few."""
_ORDINARY_ERROR = 0.005
"""A request that names no target is not warned of an error under this share of its figure."""


class _Stored(Record):
    """A run's state between two chunks."""

    merged: int
    tally: dict[str, Any] | None
    convergence: list[ConvergencePoint]
    cpu_seconds: float


class Run:
    """Merges a plan's chunks in order, and says when the run is over.

    The in-process runner and the workers share this, and so reach the same bits.
    """

    def __init__(self, plan: AnyPlan, cpu_seconds: float = 0.0) -> None:
        self.plan = plan
        self.merged = 0
        """Chunks merged so far: always the first ones."""
        self.cpu_seconds = cpu_seconds
        self._goal = plan.request.simulation.goal if plan.has_target else None
        self._tally: Mergeable | None = None
        self._convergence: list[ConvergencePoint] = []
        self._headline: Headline | None = None

    def dumps(self) -> str:
        """The run's state as JSON, without its plan."""
        return _Stored(
            merged=self.merged,
            tally=self._tally.model_dump(mode="json") if self._tally else None,
            convergence=self._convergence,
            cpu_seconds=self.cpu_seconds,
        ).model_dump_json()

    @classmethod
    def loads(cls, plan: AnyPlan, text: str | bytes) -> Self:
        """A run in the state that `dumps` gave."""
        stored = _Stored.model_validate_json(text)
        run = cls(plan, stored.cpu_seconds)
        run.merged, run._convergence = stored.merged, list(stored.convergence)
        if stored.tally is not None:
            run._tally = plan.tally_type.model_validate(stored.tally)
            run._headline = plan.headline(run._tally) if run._has_result else None
        return run

    @failing_on_overflow()
    def absorb(self, tally: Mergeable, cpu_seconds: float) -> None:
        """Merge the tally of chunk number `merged`."""
        self._tally = tally if self._tally is None else self._tally.merge(tally)
        self.merged += 1
        self.cpu_seconds += cpu_seconds
        if not self._has_result:
            return
        self._headline = headline = self.plan.headline(self._tally)
        # The latest point always stands last; earlier ones thin out geometrically.
        points = self._convergence
        crowded = len(points) > 1 and points[-1].paths < _CONVERGENCE_GROWTH * points[-2].paths
        if crowded or (points and points[-1].paths == headline.paths):
            points.pop()
        value, error = headline.estimate.value, headline.estimate.std_error
        points.append(ConvergencePoint(paths=headline.paths, value=value, std_error=error))

    @property
    def tally(self) -> Mergeable | None:
        """Of the chunks so far."""
        return self._tally

    @property
    def _has_result(self) -> bool:
        return self.merged >= self.plan.chunks_for_result

    @property
    def headline(self) -> dict[str, Any] | None:
        """The headline's estimate, as JSON values."""
        return self._headline.estimate.model_dump(mode="json") if self._headline else None

    def _share_of_target(self) -> float:
        """(allowed error / error)², which is 1 or more once the target is met."""
        if self._goal is None or self._headline is None:
            return 0.0
        estimate = self._headline.estimate
        allowed = self._goal.allowed_error(estimate.value)
        if estimate.std_error <= allowed:
            return 1.0 if self._headline.settled else 0.0
        return (allowed / estimate.std_error) ** 2

    def _share_of_time(self, seconds: float) -> float:
        """How much of the target's `max_seconds` has gone."""
        limit = self._goal.max_seconds if self._goal else None
        return seconds / limit if limit and self._has_result else 0.0

    def progress(self, seconds: float) -> float:
        """From 0 to 1: toward the nearest of the last chunk, the target and the time limit."""
        plan = self.plan
        of_work = plan.seconds_before(self.merged) / plan.seconds_before(plan.chunks)
        return min(max(of_work, self._share_of_target(), self._share_of_time(seconds)), 1.0)

    def is_over(self, seconds: float) -> bool:
        """Whether no further chunk is wanted, this long after the job started."""
        return self.merged == self.plan.chunks or self.progress(seconds) >= 1.0 or self._is_futile

    @property
    def _is_futile(self) -> bool:
        """No number of paths gives a relative error on a figure that stays at 0."""
        goal, headline = self._goal, self._headline
        if goal is None or headline is None or not goal.relative_error:
            return False
        return headline.estimate.value == 0 and headline.paths >= DEFAULT_TARGET.max_paths

    def chunks_worth_starting(self) -> int:
        """How many chunks the run will probably need in all, by the 1/√paths law."""
        share = self._share_of_target()
        if share * self.plan.chunks <= self.merged:
            return self.plan.chunks
        return min(self.plan.chunks, self.merged + 1 + math.ceil(self.merged / share - self.merged))

    @failing_on_overflow()
    def outcome(self, seconds: float) -> dict[str, Any]:
        """A job's `progress`, `result` and `diagnostics`, as JSON values."""
        if self._tally is None:
            return {"progress": 0.0, "result": None, "diagnostics": None}
        if not self._has_result:
            return {"progress": self.progress(seconds), "result": None, "diagnostics": None}
        result, diagnostics = self.plan.report(self._tally)
        warnings = self.plan.input_warnings + diagnostics.warning_details + self._shortfall(seconds)
        warnings = list(dict.fromkeys(warnings))
        if not isinstance(result, dict):
            result = result.model_dump(mode="json", exclude_none=True)
        diagnostics = diagnostics.replace(
            seconds=seconds,
            cpu_seconds=self.cpu_seconds,
            convergence=self._convergence,
            warnings=[warning.message for warning in warnings],
            warning_details=warnings,
        )
        return {
            "progress": 1.0 if self.is_over(seconds) else self.progress(seconds),
            "result": result,
            "diagnostics": diagnostics.model_dump(mode="json"),
        }

    def _shortfall(self, seconds: float) -> list[JobWarning]:
        """A warning, if the run has ended without reaching its target."""
        goal, headline = self._goal, self._headline
        if goal is None or headline is None or not self.is_over(seconds):
            return []
        allowed, error = goal.allowed_error(headline.estimate.value), headline.estimate.std_error
        if error <= allowed or not (goal.std_error or goal.relative_error):
            return []
        simulation = self.plan.request.simulation
        if simulation.target is None and error <= _ORDINARY_ERROR * abs(headline.estimate.value):
            return []
        cap = "max_paths" if self.merged == self.plan.chunks else "max_seconds"
        message = (
            f"The target was not reached: the run stopped at its {cap} with a standard error of "
            f"{error:.3g}, where {allowed:.3g} was wanted. Raise simulation.target.{cap}."
            if allowed
            else "The target was not reached: a figure of 0 has no relative error. "
            "Give simulation.target.std_error instead."
        )
        return [JobWarning("target_not_reached", message, headline.figure, error)]
