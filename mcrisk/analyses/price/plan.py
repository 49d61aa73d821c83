"""Plan, simulate and report a price."""

from dataclasses import replace
from functools import cached_property
from typing import Self

from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally, valuations_with_rules
from mcrisk.analyses.price.request import PriceRequest, PriceResult
from mcrisk.montecarlo.estimation.batching import CHUNK_NANOSECONDS
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.plan import Diagnostics, Headline
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.products.portfolio import Portfolio
from mcrisk.schema.warning import JobWarning
from mcrisk.valuation.exercise.dual import Dual
from mcrisk.valuation.pricer import Valuation


def _estimator(valuation: Valuation, design: Design) -> Estimator:
    """The price and, for one American product, the finer grid's value and what that loses."""
    estimator = valuation.integrand.estimator(design)
    option = valuation.stopped.get(("product",))
    if option is None or len(option.options) == 1:
        return estimator
    loss = option.controlled_grid_loss() if design.slopes else option.grid_loss
    loss = loss * option.options[0].product.multiplier
    loss = loss * estimator.weights if loss.varies else loss
    on_finer_grid = estimator.path_values("price") - loss
    return estimator.with_means({"grid_bias": loss, "lower_bound": on_finer_grid})


class PricePlan(ModelPlan[PriceRequest]):
    """A price by simulation, with any exercise rules fitted by regression.

    A dual upper bound has chunks of its own. They come straight after the price's first chunk, so
    that an error target cannot end the job before them.
    """

    @classmethod
    def _with_given_steps(cls, request: PriceRequest) -> Self:
        rules = fit_rules(request, for_price=True)
        valuations = valuations_with_rules(request, rules)
        is_ordinary = valuations.pricer.is_ordinary(valuations.under(False, False).paths)
        tuned = Tuner(valuations.integrand, request.simulation, is_ordinary=is_ordinary).tune()
        valuation = valuations.under(tuned.design.conditional, tuned.design.moment_matching)

        def plain_deviation(paths: int) -> float | None:
            """The plain payoff's standard deviation, if the run itself cannot measure it."""
            if not tuned.design.conditional:
                return None
            plain, key = valuations.integrand(False, False), (request.seed, "plain variance")
            return float(run_pilot(plain, Design(), [plain.total], key, groups=paths).values.std())

        estimator = _estimator(valuation, tuned.design)
        sampling = plan_sampling(
            tuned, estimator, valuation.integrand, plain_deviation, request.simulation
        )
        return cls(request=request, sampling=sampling, rules=rules)

    def _estimator(self) -> Estimator:
        return _estimator(self._valuation, self.sampling.design)

    def _estimator_of(self, valuation: Valuation, design: Design) -> Estimator:
        return _estimator(valuation, design)

    @cached_property
    def _dual(self) -> Dual | None:
        options = self.request.exercise_options
        return (
            Dual(self.request.option, self.rules[0][0], options) if options.gives_bounds else None
        )

    @cached_property
    def _dual_chunks(self) -> int:
        """How many chunks the dual's outer paths are spread over."""
        if self._dual is None:
            return 0
        seconds = self._dual.outer_paths * self._dual.outer_path_seconds
        return min(int(seconds / (1e-9 * CHUNK_NANOSECONDS)) + 1, self._dual.outer_paths)

    def _dual_paths_before(self, chunk: int) -> int:
        """How many of the dual's outer paths the job's earlier chunks hold."""
        done = min(max(chunk - 1, 0), self._dual_chunks)
        return self._dual.outer_paths * done // self._dual_chunks if self._dual else 0

    def _main_chunk(self, chunk: int) -> int:
        """The number of a job's chunk among those of the price alone."""
        return max(chunk - self._dual_chunks, min(chunk, 1))

    @property
    def chunks(self) -> int:
        return super().chunks + self._dual_chunks

    def seconds_before(self, chunk: int) -> float:
        dual = self._dual.outer_path_seconds * self._dual_paths_before(chunk) if self._dual else 0.0
        return super().seconds_before(self._main_chunk(chunk)) + dual

    def simulate(self, chunk: int) -> ModelTally:
        paths = self._dual_paths_before(chunk + 1) - self._dual_paths_before(chunk)
        if self._dual and paths:
            return ModelTally(
                sides={"gap": self._dual.gaps((self.request.seed, "dual", chunk), paths)}
            )
        return super().simulate(self._main_chunk(chunk))

    def headline(self, tally: ModelTally) -> Headline:
        headline = super().headline(tally)
        gaps = tally.sides["gap"].count if "gap" in tally.sides else 0
        return (
            replace(headline, settled=False)
            if self._dual and gaps < self._dual.outer_paths
            else headline
        )

    def report(self, tally: ModelTally) -> tuple[PriceResult, Diagnostics]:
        figures = self._error_analysis.figures(tally.run)
        price = figures.headline
        gap = None
        if "gap" in tally.sides:
            (gap,) = estimates(tally.sides["gap"], self.request.simulation.confidence)
        diagnostics = self._diagnostics(tally, figures, _dual_warnings(gap) if self._dual else [])
        if isinstance(self.request.product, Portfolio):
            trades = [figures[part.name] for part in self._valuation.integrand.parts]
            return PriceResult(price=price, trades=trades), diagnostics
        if exercise := diagnostics.early_exercise:
            exercise = exercise.replace(grid_bias=figures.get("grid_bias"), gap=gap)
            diagnostics = diagnostics.replace(early_exercise=exercise)
        if gap is None:
            return PriceResult(price=price), diagnostics
        # An American's lower bound is the finer grid's value; its upper one adds what that loses.
        lower = figures.get("lower_bound") or price
        upper = (price if price.value >= lower.value else lower).plus(gap)
        return PriceResult(price=price, lower_bound=lower, upper_bound=upper), diagnostics


def _dual_warnings(gap: Estimate | None) -> list[JobWarning]:
    if gap is None:
        message = "There are no bounds, because the dual has not started. Let the job run longer."
        return [JobWarning("bounds_not_started", message, "upper_bound")]
    if gap.value == 0:
        message = (
            "No outer path found a better date to exercise than the rule's, so upper_bound would "
            "miss a rare one. Raise early_exercise.outer_paths."
        )
        return [JobWarning("no_duality_gap", message, "upper_bound")]
    return []
