"""One-day historical simulation: every day exactly once, with errors from the number of days."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.revaluation import revalue, total_losses
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.analyses.var.valuation_error import ValuationError
from mcrisk.analyses.var.warnings import market_warnings
from mcrisk.montecarlo.estimation.historical_measures import HistoricalMeasures
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.montecarlo.plan import Diagnostics, Headline, Mergeable, Plan
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.record import Array
from mcrisk.schema.warning import JobWarning

_REVALUATION_SECONDS = 2e-8
"""The cost model's price of one position on one day."""


class DailyLosses(Mergeable):
    """The portfolio's loss on each day of the history."""

    losses: Array

    def merge(self, other: Self) -> Self:
        return type(self)(losses=np.append(self.losses, other.losses))


class HistoricalPlan(Plan[VarRequest, DailyLosses]):
    """A plan of one chunk, which revalues the portfolio on each day's returns."""

    tally_type: ClassVar = DailyLosses

    model: RiskModel

    @classmethod
    def supports(cls, request: VarRequest) -> bool:
        return request.resamples and request.horizon_days == 1

    @classmethod
    def make(cls, request: VarRequest) -> Self:
        return cls(request=request, model=RiskModel.fit(request))

    @property
    def chunks(self) -> int:
        return 1

    @property
    def has_target(self) -> bool:
        return self.request.simulation.target is not None

    def seconds_before(self, chunk: int) -> float:
        return (
            _REVALUATION_SECONDS * chunk * len(self.model.position_assets) * self._returns.shape[1]
        )

    @cached_property
    def _returns(self) -> Floats:
        assert self.model.returns is not None
        return self.model.returns

    def simulate(self, chunk: int) -> DailyLosses:
        exposure, _ = self.model.build(self.request)
        return DailyLosses(losses=total_losses(exposure, self._returns))

    def _measures(self, tally: DailyLosses) -> HistoricalMeasures:
        return HistoricalMeasures(tally.losses, self.request.simulation.confidence)

    def headline(self, tally: DailyLosses) -> Headline:
        var = self._measures(tally).var(self.request.levels[0])
        return Headline(len(tally.losses), var, True, "var.0")

    def _own_warnings(self, losses: Floats, result: VarResult) -> Iterator[JobWarning]:
        """For each threshold that few days reached, and for a number of paths that has no use."""
        for place, threshold in enumerate(self.request.loss_thresholds):
            if (count := int((losses >= threshold).sum())) < MIN_TAIL_PATHS:
                probability = result.tail_probabilities[place]
                yield JobWarning(
                    "short_history",
                    f"Only {count} days reached the loss {threshold:g}, so its probability is "
                    "bounded rather than measured. Upload a longer history, or fit a copula.",
                    f"tail_probabilities.{place}",
                    probability.ci[1] - probability.value,
                )
        if self.request.simulation.paths not in (None, len(losses)):
            yield JobWarning(
                "paths_ignored",
                f"One-day historical simulation takes each of the {len(losses):,} days exactly "
                "once, so simulation.paths has no effect. Leave it out.",
            )

    def report(self, tally: DailyLosses) -> tuple[VarResult, Diagnostics]:
        request, losses, days = self.request, tally.losses, len(tally.losses)
        measures, (exposure, _) = self._measures(tally), self.model.build(request)
        result = VarResult(
            var=[measures.var(level) for level in request.levels],
            es=[measures.es(level) for level in request.levels],
            tail_probabilities=[measures.tail_probability(x) for x in request.loss_thresholds],
            contributions=measures.contributions(
                request.levels[0], lambda chosen: revalue(exposure, self._returns[:, chosen])
            ),
            histogram=measures.histogram(),
        )
        warnings = market_warnings(self.model, request, result, float(losses.max()))
        warnings += self._own_warnings(losses, result)
        if self.model.curves:
            error = ValuationError.on_scenarios(request, exposure, self._returns, np.ones(days))
            warnings += error.warnings(result.var[0])
            result = error.added_to(result, request.simulation.confidence)
        return self.model.with_basis(result, request), Diagnostics(
            paths=days,
            seed=request.seed,
            techniques=[],
            variance_reduction_factor=1.0,
            fit=self.model.reported_fit,
            warning_details=warnings,
        )
