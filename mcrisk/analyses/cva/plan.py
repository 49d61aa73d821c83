"""Plan, simulate and report a CVA."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcrisk.analyses.cva.estimator import CvaEstimator
from mcrisk.analyses.cva.exposure import PROFILES, SUMMARIES, Exposure
from mcrisk.analyses.cva.fits import FitError, Fitted
from mcrisk.analyses.cva.request import CvaRequest, CvaResult, Profile
from mcrisk.analyses.cva.warnings import cva_warnings
from mcrisk.analyses.greeks.sensitivities import shaped_like_model
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import Estimate, estimates
from mcrisk.montecarlo.estimation.moments import Moments, Replicates
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins, count_above
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import ComputedTile
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.simulation import DEFAULT_TARGET, Simulation
from mcrisk.valuation.pricer import Valuations
from mcrisk.valuation.regression.sample import regression_sample, shortfall_warnings

_DEFAULT_NANOSECONDS = 6e10  # a request that gives no paths or target ends within about a minute
_PILOT_NANOSECONDS = 1e9  # the pilot only places the PFE's bins, so it gets a second at the most
_PILOT_TAIL_PATHS = 10  # beyond the highest level; fewer could misplace the bins


class CvaPlan(ModelPlan[CvaRequest]):
    """The plan of a `cva` job. Its headline is the CVA."""

    fitted: Fitted
    bumped: list[Fitted]
    """The same under each bumped model that the sensitivities need."""
    bins: QuantileBins
    """The histogram of exposure on each date, from which the PFE is read."""
    fit_error: FitError | None
    """None if no trade is valued by regression."""

    @classmethod
    def _with_given_steps(cls, request: CvaRequest) -> Self:
        fitted = Fitted.of(request)
        valuations = fitted.valuations(request)
        plain = _exposure(valuations, False)
        simulation = _with_time_limit(request.simulation, plain.integrand)
        tuned = Tuner(lambda _, matching: valuations.integrand(False, matching), simulation).tune()
        tuned = replace(tuned, design=tuned.design.replace(rotate=True))  # a quantile is a jump
        bins = _pilot_bins(request, plain, tuned.expected_paths)
        bumped = [Fitted.of(request, bumps) for bumps in CvaEstimator.scenarios(request)]
        exposure = _exposure(valuations, tuned.design.moment_matching)
        estimator = CvaEstimator(request, exposure, bumped, tuned.design, bins).estimator
        sampling = plan_sampling(
            tuned, estimator, exposure.integrand, lambda _: None, simulation, replicated=True
        )
        return cls(
            request=request,
            sampling=sampling,
            fitted=fitted,
            bumped=bumped,
            bins=bins,
            fit_error=FitError.measure(request, fitted, plain) if fitted.values else None,
        )

    @cached_property
    def _valuations(self) -> Valuations:
        return self.fitted.valuations(self.request)

    @cached_property
    def _columns(self) -> CvaEstimator:
        design = self.sampling.design
        exposure = _exposure(self._valuations, design.moment_matching)
        return CvaEstimator(self.request, exposure, self.bumped, design, self.bins)

    def _estimator(self) -> Estimator:
        return self._columns.estimator

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        request, collateral = self.request, self.request.collateral
        end = request.last_payment + (collateral.margin_period if collateral else 0.0)
        methods = set(request.exposure.netted.methods.values())
        known = {"dva": request.own is None, "value": methods == {"closed_form"}}
        exact = {name for name, is_known in known.items() if is_known}
        after_the_end = np.flatnonzero(request.times >= end - SAME_TIME)
        exact |= {f"profile.{name}.{date}" for name in PROFILES for date in after_the_end}
        columns = self._estimator().columns
        return ErrorAnalysis(self._valuation.integrand, columns, request.simulation, exact=exact)

    def simulate(self, chunk: int) -> ModelTally:
        edges, columns = self.bins.edges(), self._columns
        counts, forecast = np.zeros_like(edges), columns.exposure.forecast

        def observe(computed: ComputedTile) -> None:
            tile = computed.workspace.tile
            if len(edges):
                values = tile[forecast] if forecast.varies else forecast.value[:, None].copy()
                count_above(counts, edges, values, tile[columns.estimator.weights])

        return self._tally(chunk, observe).replace(bins=counts)

    def report(self, tally: ModelTally) -> tuple[CvaResult, Diagnostics]:
        request, samples = self.request, tally.run.samples
        assert isinstance(samples, Replicates) and tally.bins is not None
        figures, confidence = self._error_analysis.figures(tally.run), request.simulation.confidence
        means = figures.columns.split(samples.means)
        pfe = self.bins.estimates(
            tally.bins, tally.run.paths, figures.elements("tails"), confidence
        )
        epes = estimates(Moments.of(_epes(request.times, means["profile.ee"])), confidence)
        first_year = figures.elements("profile.ee")[: np.searchsorted(request.times, 1.0) + 1]
        epe, effective_epe = (_bounded_if_unseen(figure, first_year) for figure in epes)
        cva = figures["cva"]
        shares = estimates(
            Moments.of(_scaled_to_total(means["cva"], means["contributions"])), confidence
        )
        result = CvaResult(
            **{name: figures[name] for name in ("cva", *SUMMARIES)},
            epe=epe,
            effective_epe=effective_epe,
            contributions=[_bounded_if_unseen(share, [cva]) for share in shares]
            if shares[1:]
            else [cva],
            profile=Profile(
                times=request.times.tolist(),
                pfe=[[_not_negative(figure) for figure in level] for level in pfe],
                **{name: figures.elements(f"profile.{name}") for name in PROFILES},
            ),
            sensitivities=self._sensitivities(figures) if request.sensitivities else None,
        )
        methods = request.exposure.netted.methods
        by_model = "finite_difference" if request.differences else "adjoint"
        warnings = cva_warnings(request, result, tally.run.paths, self.fit_error)
        warnings += shortfall_warnings(
            request.regression_paths, [value.paths for value in self.fitted.values]
        )
        return result, self._diagnostics(tally, figures, warnings).replace(
            methods={"hazard": "pathwise", "model": by_model} if request.sensitivities else None,
            valuations=[
                " and ".join(sorted({methods[position.location] for position in trade}))
                for trade in request.pricer.trades.values()
            ],
        )

    def _sensitivities(self, figures: Figures) -> dict[str, Any]:
        """The sensitivities of the CVA, laid out as the request's hazard and model are."""
        hazard = self.request.counterparty.model_dump()["hazard"]
        if isinstance(hazard, dict):
            quoted = hazard.keys() & {"hazards", "cds_spreads"}
            hazard |= dict.fromkeys(quoted, figures.elements("hazard"))
        else:
            hazard = figures["hazard"]
        columns = self._columns
        return {
            "hazard": hazard,
            "model": shaped_like_model(
                columns.exposure.paths, columns.sources, figures.elements("model")
            ),
        }


def _exposure(valuations: Valuations, moment_matching: bool) -> Exposure:
    exposure = valuations.under(False, moment_matching)
    assert isinstance(exposure, Exposure)
    return exposure


def _with_time_limit(simulation: Simulation, integrand: Integrand) -> Simulation:
    """The simulation, with the default cap on paths lowered where that would take hours."""
    if simulation.paths or simulation.target:
        return simulation
    affordable = int(_DEFAULT_NANOSECONDS / (1.0 + integrand.program.path_nanoseconds))
    cap = {"max_paths": min(affordable, DEFAULT_TARGET.max_paths)}
    return simulation.model_copy(update={"target": DEFAULT_TARGET.model_copy(update=cap)})


def _pilot_bins(request: CvaRequest, exposure: Exposure, run_paths: int) -> QuantileBins:
    """Bins that are narrow around each date's PFE, placed by a short pilot run."""
    if not request.pfe_levels:
        return QuantileBins.around(np.zeros((len(request.times), 1)), [])
    wanted = max(
        min(run_paths // 16, 2**16), 2 * _PILOT_TAIL_PATHS / (1.0 - max(request.pfe_levels))
    )
    affordable = _PILOT_NANOSECONDS / (1.0 + exposure.integrand.program.path_nanoseconds)
    key, paths = (request.seed, "pilot", "pfe"), int(min(wanted, affordable))
    (sample,) = regression_sample(exposure.paths.driver, [exposure.forecast], key, paths)
    return QuantileBins.around(sample, request.pfe_levels)


def _epes(times: Floats, exposures: Floats) -> Floats:
    """EPE and effective EPE `[2, replicate]`, from expected exposures `[date, replicate]`.

    The pooled means choose the running maximum's dates. Each replicate's own would be biased.
    """
    lengths = np.diff(np.minimum(times, 1.0), prepend=0.0)
    weights = lengths / lengths.sum() if lengths.any() else np.ones(1)
    pooled = exposures.mean(axis=1)
    is_record = pooled == np.maximum.accumulate(pooled)
    highest = np.maximum.accumulate(np.where(is_record, np.arange(len(times)), 0))
    return np.array([weights @ exposures, weights @ exposures[highest]])


def _bounded_if_unseen(figure: Estimate, wholes: list[Estimate]) -> Estimate:
    """The figure or, if no path was exposed, the error bound of the figures that it is made
    from."""
    if figure.value or figure.std_error or any(whole.value for whole in wholes):
        return figure
    return max(wholes, key=lambda whole: whole.std_error)


def _scaled_to_total(total: Floats, shares: Floats) -> Floats:
    """`[trade, replicate]` contributions that sum to the total. What belongs to no trade, such as
    an independent amount or a control variate, is spread in proportion to their sizes."""
    sizes = np.abs(shares.mean(axis=1))
    sizes = sizes if sizes.any() else np.ones(len(sizes))
    return shares + np.outer(sizes / sizes.sum(), total - shares.sum(axis=0))


def _not_negative(estimate: Estimate) -> Estimate:
    """The estimate, with its value and its interval cut off at 0."""
    low, high = (max(end, 0.0) for end in estimate.ci)
    return estimate.replace(value=max(estimate.value, 0.0), ci=(low, high))
