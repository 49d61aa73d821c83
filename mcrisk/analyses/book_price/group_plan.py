"""Plan, simulate and report one group of a book's simulated trades."""

from dataclasses import replace
from functools import cached_property
from typing import Self

from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.book_price.group_risk import risk_figures
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally, valuations_with_rules
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import SamplingPlan, plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.schema.record import Record
from mcrisk.schema.simulation import Simulation
from mcrisk.simulation.driver import ReplayDriver
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.pricer import Pricer, Valuation


class GroupChoices(Record):
    """What a group's pilots decided. With the group's trades and the market, it is its plan."""

    simulation: Simulation
    """With the group's own seed, and any shorter steps."""
    sampling: SamplingPlan
    rules: list[list[ExerciseRule]]
    pilot_bias: Estimate | None


class GroupFigures(Record):
    """A group's estimates, in the reporting currency. Keys are positions in the book or among the
    market's quotes."""

    value: Estimate
    trades: dict[int, Estimate]
    risk: dict[int, Estimate]
    trade_risks: dict[int, dict[int, Estimate]]


def group_estimator(
    request: GroupRequest, pricer: Pricer, valuation: Valuation, design: Design
) -> Estimator:
    """Each trade's value from its payoff as it is, and any risk from the smoothed payoff."""
    exact, paths = valuation, valuation.paths
    if paths.setup.smoothing:
        setup = paths.setup.without_smoothing()
        exact = pricer.value(setup, ReplayDriver(paths.driver))
    estimator = replace(exact.integrand.estimator(design), driver=paths.driver)
    if not len(request.risk_quotes):
        return estimator
    return estimator.with_tile_sums(risk_figures(request, valuation, design))


class GroupPlan(ModelPlan[GroupRequest]):
    """The techniques are fitted to the group's value, and applied to its risk too."""

    @classmethod
    def _with_given_steps(cls, request: GroupRequest) -> Self:
        rules = fit_rules(request)
        valuations = valuations_with_rules(request, rules)
        tuned = Tuner(valuations.integrand, request.simulation).tune()
        design = tuned.design

        def plain_deviation(paths: int) -> float | None:
            """The plain payoff's standard deviation, if the run itself cannot measure it."""
            if not (design.conditional or request.setup.conditional):
                return None
            setup = replace(request.setup, conditional=False, smoothing=0.0)
            plain, key = valuations.pricer.value(setup).integrand, (request.seed, "plain variance")
            return float(run_pilot(plain, Design(), [plain.total], key, groups=paths).values.std())

        valuation = valuations.under(design.conditional, design.moment_matching)
        estimator = group_estimator(request, valuations.pricer, valuation, design)
        integrand = valuation.integrand
        sampling = plan_sampling(tuned, estimator, integrand, plain_deviation, request.simulation)
        return cls(request=request, sampling=sampling, rules=rules)

    @property
    def choices(self) -> GroupChoices:
        return GroupChoices(
            simulation=self.request.simulation,
            sampling=self.sampling,
            rules=self.rules,
            pilot_bias=self.pilot_bias,
        )

    @classmethod
    def restored(cls, request: GroupRequest, choices: GroupChoices) -> Self:
        """The plan whose `choices` these are. The request has their `simulation`."""
        return cls(
            request=request,
            sampling=choices.sampling,
            rules=choices.rules,
            pilot_bias=choices.pilot_bias,
        )

    @cached_property
    def _built_estimator(self) -> Estimator:
        return self._estimator_of(self._valuation, self.sampling.design)

    def _estimator_of(self, valuation: Valuation, design: Design) -> Estimator:
        return group_estimator(self.request, self._valuations.pricer, valuation, design)

    @property
    def _auto_may_use_levels(self) -> bool:
        """A run with risk may be sized by its paths, which are meant to be on the full grid."""
        return super()._auto_may_use_levels and not self.request.risk

    def _estimator(self) -> Estimator:
        return self._built_estimator

    def release_arrays(self) -> None:
        """Free the tiles of the last chunk. A book has many groups, and runs one at a time."""
        self.__dict__.pop("_executor", None)
        self.__dict__.pop("_bias_run", None)

    def report(self, tally: ModelTally) -> tuple[GroupFigures, Diagnostics]:
        figures, request = self._error_analysis.figures(tally.run), self.request
        positions = [trade.position for trade in request.group.trades]
        quotes = request.risk_quotes.tolist()
        values = [figures[part.name] for part in self._valuation.integrand.parts]
        risk = figures.elements("risk") if quotes else []
        by_trade = iter(figures.elements("trade_risks") if "trade_risks" in figures.columns else [])
        return GroupFigures(
            value=figures.headline,
            trades=dict(zip(positions, values, strict=True)),
            risk=dict(zip(quotes, risk, strict=True)),
            trade_risks={place: dict(zip(quotes, by_trade, strict=False)) for place in positions},
        ), self._diagnostics(tally, figures, request.warnings)
