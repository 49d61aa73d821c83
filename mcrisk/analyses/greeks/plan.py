"""Plan, simulate and report Greeks."""

from dataclasses import replace
from functools import cache, cached_property
from typing import Self

from mcrisk.analyses.greeks.estimators import GreekEstimators
from mcrisk.analyses.greeks.methods import GreekMethod
from mcrisk.analyses.greeks.request import GreeksRequest, GreeksResult
from mcrisk.analyses.greeks.sensitivities import shaped_like_model
from mcrisk.analyses.greeks.warnings import greek_warnings
from mcrisk.analyses.price.exercise_rules import boundary_bump_share, fit_rules
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally, valuations_with_rules
from mcrisk.graph import Node
from mcrisk.montecarlo.error_analysis import ErrorAnalysis
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.trials import Headline
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.pricer import Pricer, Valuation


def _clear_of_boundaries(request: GreeksRequest, pricer: Pricer) -> GreekMethod:
    """The request's method, with a bump that stays clear of the fitted exercise boundaries."""
    method = request.greek_method
    return replace(method, sizes=method.sizes.narrowed(boundary_bump_share(pricer), request.bumps))


class GreeksPlan(ModelPlan[GreeksRequest]):
    """The plan of a `greeks` job. Its headline is the first Greek that was asked for."""

    @classmethod
    def _with_given_steps(cls, request: GreeksRequest) -> Self:
        """With a target, `auto` judges techniques by the headline, and otherwise by the price. The
        same ones are applied to every figure."""
        rules, simulation = fit_rules(request), request.simulation
        valuations = valuations_with_rules(request, rules)
        method = _clear_of_boundaries(request, valuations.pricer)
        first = replace(method, greeks=method.greeks[:1], with_sensitivities=False)

        @cache
        def of_headline(conditional: bool, origin: float) -> GreekEstimators:
            valuation = valuations.under(conditional, False)
            return GreekEstimators(valuations.pricer, first, valuation, Design(), origin)

        def headline_for(conditional: bool, origin: float) -> Headline:
            return of_headline(conditional, origin).headline

        is_aimed = simulation.goal is not None and simulation.variance_reduction == "auto"
        tuned = Tuner(valuations.integrand, simulation, headline_for if is_aimed else None).tune()
        if method.setup.conditional and tuned.design.techniques:  # for the diagnostics to name
            tuned = replace(tuned, design=tuned.design.replace(conditional=True))
        design = tuned.design
        valuation = valuations.under(design.conditional, design.moment_matching)
        estimators = GreekEstimators(valuations.pricer, method, valuation, design, tuned.origin)

        def plain_deviation(paths: int) -> float | None:
            if not design.techniques:
                return None
            key = (request.seed, "plain variance")
            return of_headline(False, tuned.origin).headline_deviation(key, paths)

        sampling = plan_sampling(
            tuned, estimators.estimator, valuation.integrand, plain_deviation, simulation
        )
        plan = cls(request=request, sampling=sampling, rules=rules)
        plan._built[design.model_dump_json()] = estimators
        return plan

    @cached_property
    def _method(self) -> GreekMethod:
        return _clear_of_boundaries(self.request, self._valuations.pricer)

    @cached_property
    def _built(self) -> dict[str, GreekEstimators]:
        """By design. Their graphs take as long to build as a short run takes."""
        return {}

    @property
    def _estimators(self) -> GreekEstimators:
        design, origin = self.sampling.design, self.sampling.origin
        if (name := design.model_dump_json()) not in self._built:
            pricer = self._valuations.pricer
            self._built[name] = GreekEstimators(
                pricer, self._method, self._valuation, design, origin
            )
        return self._built[name]

    def _estimator(self) -> Estimator:
        return self._estimators.estimator

    def _estimator_of(self, valuation: Valuation, design: Design) -> Estimator:
        pricer, origin = self._valuations.pricer, self.sampling.origin
        return GreekEstimators(pricer, self._method, valuation, design, origin).estimator

    def _path_headline(self, setup: Setup, driver: Driver) -> Node:
        pricer, method = self._valuations.pricer, self._method
        # A bias is wanted path by path, which a sweep does not give.
        method = replace(method, name="finite_difference") if method.uses_adjoint else method
        method = replace(method, uses_score=False, mixes_gamma=False)
        controlled = self._biasing_controls
        estimators = GreekEstimators(pricer, method, pricer.value(setup, driver), controlled)
        return estimators.column(method.greeks[0], 0)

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
        method, paths = self._method, self._valuation.paths
        result = GreeksResult(
            greeks={
                g: elements[g] if estimators.shape(g) else elements[g][0] for g in method.greeks
            },
            price=figures[self._valuation.integrand.name],
            sensitivities=shaped_like_model(paths, estimators.sources, sensitivities)
            if method.with_sensitivities
            else None,
        )
        diagnostics = self._diagnostics(tally, figures, greek_warnings(method, paths, figures))
        methods: dict[str, str] = {greek: method.describe(greek) for greek in method.greeks}
        if isinstance(paths, EquityPaths) and paths.pre_integrated:
            methods["conditional"] = "the prices' common factor is integrated out"
        if paths.jump_widths:
            methods["jumps"] = f"smoothed over a width of {max(paths.jump_widths):.3g}"
            share = method.smoothing_share(paths)
            methods["smoothing_bias"] = f"about {100 * share:.2g}% of each Greek that is smoothed"
        return result, diagnostics.replace(methods=methods)
