"""Plan, simulate and report Greeks."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.greeks.estimators import GreekEstimators
from mcrisk.analyses.greeks.methods import DIRECTIONS, Recipe
from mcrisk.analyses.greeks.request import GreeksRequest, GreeksResult
from mcrisk.analyses.greeks.sensitivities import mirror
from mcrisk.analyses.price.bias import bias_integrand
from mcrisk.analyses.price.exercise_rules import boundary_bump_share, fit_rules
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally, valuations_with_rules
from mcrisk.graph import Node
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.batching import Batching
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.pricer import Pricer

_PILOT_TILES = 64


def _clear_of_boundaries(request: GreeksRequest, pricer: Pricer) -> Recipe:
    """The request's estimators, with a bump that stays clear of the fitted exercise boundaries."""
    return request.recipe.narrowed(boundary_bump_share(pricer), request.bumps)


class GreeksPlan(ModelPlan[GreeksRequest]):
    @classmethod
    def make(cls, request: GreeksRequest) -> Self:
        """The techniques are fitted to the price, and applied to every Greek."""
        rules = fit_rules(request)
        valuations = valuations_with_rules(request, rules)
        recipe = _clear_of_boundaries(request, valuations.pricer)
        tuned = Tuner(valuations.integrand, request.simulation).tune()
        design = tuned.design
        valuation = valuations.under(design.conditional, design.moment_matching)
        estimator = GreekEstimators(
            valuations.pricer, recipe, valuation, design, tuned.origin
        ).estimator()

        def plain_deviation(paths: int) -> float | None:
            if not design.techniques:
                return None
            first = replace(recipe, greeks=recipe.greeks[:1], with_sensitivities=False)
            plain = GreekEstimators(
                valuations.pricer, first, valuations.under(False, False), Design()
            ).estimator()
            width = max(min(paths // _PILOT_TILES, plain.workload.width), 16)
            batching = Batching.single(width, members=width, replicates=0, units=_PILOT_TILES)
            moments = (
                Executor(plain, batching, (request.seed, "plain variance")).tally(0).samples.moments
            )
            errors = plain.columns.split(moments.std_error)[f"greeks.{first.greeks[0]}"]
            return float(errors.flat[0] * batching.paths**0.5)

        sampling = plan_sampling(
            tuned, estimator, valuation.integrand, plain_deviation, request.simulation
        )
        return cls(request=request, sampling=sampling, rules=rules)

    @cached_property
    def _recipe(self) -> Recipe:
        return _clear_of_boundaries(self.request, self._valuations.pricer)

    @cached_property
    def _estimators(self) -> GreekEstimators:
        pricer, sampling = self._valuations.pricer, self.sampling
        return GreekEstimators(
            pricer, self._recipe, self._valuation, sampling.design, sampling.origin
        )

    def _estimator(self) -> Estimator:
        return self._estimators.estimator()

    def _bias_integrand(self) -> Integrand:
        pricer, recipe = self._valuations.pricer, self._recipe
        # A bias is wanted path by path, which a sweep does not give.
        recipe = replace(recipe, method="finite_difference") if recipe.sweeps else recipe

        def headline(setup: Setup, driver: Driver) -> Node:
            estimators = GreekEstimators(pricer, recipe, pricer.value(setup, driver), Design())
            return estimators.column(recipe.greeks[0], 0)

        return bias_integrand(pricer, recipe.setup, headline)

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        greeks = [f"greeks.{greek}" for greek in self.request.greeks]
        return ErrorAnalysis(
            self._valuation.integrand,
            self._estimator().columns,
            self.request.simulation,
            headline=greeks[0],
            smoothed_payoffs=self._smoothed,
            checked=greeks,
        )

    def report(self, tally: ModelTally) -> tuple[GreeksResult, Diagnostics]:
        figures, estimators = self._error_analysis.figures(tally.run), self._estimators
        elements = {greek: figures.elements(f"greeks.{greek}") for greek in self.request.greeks}
        sensitivities = figures.elements("sensitivities") if estimators.sources else []
        recipe, paths = self._recipe, self._valuation.paths
        result = GreeksResult(
            greeks={
                g: elements[g] if estimators.shape(g) else elements[g][0] for g in recipe.greeks
            },
            price=figures[self._valuation.integrand.name],
            sensitivities=mirror(paths, estimators.sources, sensitivities)
            if recipe.with_sensitivities
            else None,
        )
        diagnostics = self._diagnostics(tally, figures, self._warnings(figures))
        return result, diagnostics.replace(methods={g: recipe.describe(g) for g in recipe.greeks})

    def _warnings(self, figures: Figures) -> list[JobWarning]:
        recipe, paths = self._recipe, self._valuation.paths
        warnings = list(recipe.notes)
        if paths.jump_widths:
            what = "sensitivities" if recipe.reweights else "Greeks"
            warnings.append(
                JobWarning(
                    "smoothing_bias",
                    f"For the {what}, the payoff's jump is smoothed by a normal of width "
                    f"{max(paths.jump_widths):.3g}. That adds a bias, which falls with the square "
                    "of `smoothing` and is not in the intervals.",
                )
            )
        if recipe.with_sensitivities:
            for field, reason in paths.model.without_derivative().items():
                warnings.append(
                    JobWarning(
                        "no_sensitivity", f"There is no sensitivity to {field}, because {reason}."
                    )
                )
        asked = set(recipe.greeks)
        if (
            isinstance(paths, EquityPaths)
            and paths.monitor.sits_on_extreme
            and asked & {"gamma", "vanna"}
        ):
            warnings.append(
                JobWarning(
                    "spot_at_running_extreme",
                    "The spot is at the lookback's running extreme, where the value has two "
                    "curvatures. Gamma and vanna mix them; for those of the side that the price "
                    "can move to, give a running_extreme a little beyond the spot.",
                )
            )
        if not np.linalg.norm(paths.driver.layout.loadings, axis=1).all() and len(
            paths.step_lengths
        ):
            warnings.append(
                JobWarning(
                    "zero_volatility",
                    "With no volatility the value has a kink where a forward meets a strike, and "
                    "no Greek holds there.",
                )
            )
        for greek in recipe.greeks:
            found, is_second = figures.elements(f"greeks.{greek}"), len(DIRECTIONS[greek]) > 1
            if (
                is_second
                and all(e.std_error <= 1e-12 * abs(e.value) for e in found)
                and figures.total_varied
            ):
                warnings.append(
                    JobWarning(
                        "no_variation",
                        f"{greek} was the same on every path. Unless the payoff is linear, no path "
                        f"came near enough to a strike to see its curvature; the method auto can.",
                    )
                )
            bias = recipe.relative_bias(greek)
            if any(0 < e.std_error < bias * abs(e.value) for e in found):
                warnings.append(
                    JobWarning(
                        "finite_difference_bias",
                        f"{greek} is a central difference, whose bias of about {bias:.0e} of the "
                        "figure may exceed the standard error. Smaller `bumps` trade it for "
                        "noise.",
                    )
                )
        return warnings
