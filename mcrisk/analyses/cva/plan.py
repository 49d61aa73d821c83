"""Plan, simulate and report a CVA."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

from mcrisk.analyses.cva.estimator import CvaEstimator
from mcrisk.analyses.cva.exposure import Exposure
from mcrisk.analyses.cva.figures import NettingSetFigures, figures_after_the_end
from mcrisk.analyses.cva.fits import FitError, Fitted
from mcrisk.analyses.cva.lattice_notes import lattice_diagnostics, lattice_warnings
from mcrisk.analyses.cva.pfe import BinCounter, pilot_bins
from mcrisk.analyses.cva.request import CvaRequest, CvaResult, Profile
from mcrisk.analyses.cva.sweep_run import SweepRun
from mcrisk.analyses.cva.warnings import cva_warnings
from mcrisk.analyses.greeks.sensitivities import shaped_like_model
from mcrisk.analyses.price.model_plan import ModelPlan, ModelTally
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import estimates
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.plan import Diagnostics
from mcrisk.montecarlo.sampling_plan import plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.schema.simulation import DEFAULT_TARGET, Simulation
from mcrisk.valuation.pricer import Valuations
from mcrisk.valuation.regression.sample import shortfall_warnings

_DEFAULT_NANOSECONDS = 6e10  # a request that gives no paths or target ends within about a minute


class CvaTally(ModelTally):
    """The sums of some chunks, with those of a `SweepRun` beside them."""

    swept: Replicates | None = None

    def merge(self, other: Self) -> Self:
        both = self.swept.merge(other.swept) if self.swept and other.swept else None
        return super().merge(other).replace(swept=both or self.swept or other.swept)


class CvaPlan(ModelPlan[CvaRequest]):
    """The plan of a `cva` job. Its headline is the CVA."""

    tally_type: ClassVar = CvaTally

    fitted: Fitted
    bumped: list[Fitted]
    """The same under each bumped model that the sensitivities need."""
    bins: QuantileBins
    """The histogram of exposure on each date, from which the PFE is read."""
    fit_error: FitError | None
    """None if no trade is valued by regression."""
    sweep: SweepRun | None
    """None unless the model's sensitivities are taken on paths of their own."""

    @classmethod
    def _with_given_steps(cls, request: CvaRequest) -> Self:
        fitted = Fitted.of(request)
        valuations = fitted.valuations(request)
        plain = _exposure(valuations, False)
        simulation = with_time_limit(request.simulation, plain.integrand)
        tuned = Tuner(lambda _, matching: valuations.integrand(False, matching), simulation).tune()
        tuned = replace(tuned, design=tuned.design.replace(rotate=True))  # a quantile is a jump
        bins = pilot_bins(
            plain.integrand, plain.forecast, request.pfe_levels, request.seed, tuned.expected_paths
        )
        bumped = [Fitted.of(request, bumps) for bumps in CvaEstimator.scenarios(request)]
        exposure = _exposure(valuations, tuned.design.moment_matching)
        columns = CvaEstimator(request, exposure, bumped, tuned.design, bins)
        sampling = plan_sampling(
            tuned,
            columns.estimator,
            exposure.integrand,
            lambda _: None,
            simulation,
            replicated=True,
        )
        plan = cls(
            request=request,
            sampling=sampling,
            fitted=fitted,
            bumped=bumped,
            bins=bins,
            fit_error=FitError.measure(request, fitted, plain) if fitted.values else None,
            sweep=SweepRun.beside(sampling, columns.sweep.workload)
            if columns.sweeps_apart
            else None,
        )
        vars(plan).update(_valuations=valuations, _columns=columns)  # not to be built again
        return plan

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
        request = self.request
        known = {"dva": request.own is None, "value": request.exposure.netted.is_exact}
        exact = {name for name, is_known in known.items() if is_known}
        exact |= figures_after_the_end(request.pricer.agreement, request.last_payment)
        columns = self._estimator().columns
        return ErrorAnalysis(self._valuation.integrand, columns, request.simulation, exact=exact)

    def simulate(self, chunk: int) -> CvaTally:
        counter = BinCounter(self.bins, self._columns.exposure.forecast, self._estimator().weights)
        tally = self._tally(chunk, counter)
        swept = self.sweep.sums(self._sweep_executor, chunk) if self.sweep else None
        return CvaTally(main=tally.main, sides=tally.sides, bins=counter.counts, swept=swept)

    @cached_property
    def _sweep_executor(self) -> Executor:
        assert self.sweep
        return Executor(self._columns.sweep, self.sweep.own, (self.request.seed, "sweep"))

    def seconds_before(self, chunk: int) -> float:
        beside = self.sweep.round_seconds * self.sweep.rounds_before(chunk) if self.sweep else 0.0
        return super().seconds_before(chunk) + beside

    def report(self, tally: ModelTally) -> tuple[CvaResult, Diagnostics]:
        request, samples = self.request, tally.run.samples
        assert isinstance(samples, Replicates) and tally.bins is not None
        figures, confidence = self._error_analysis.figures(tally.run), request.simulation.confidence
        means = figures.columns.split(samples.means)
        pfe = self.bins.estimates(
            tally.bins, tally.run.paths, figures.elements("tails"), confidence
        )
        netting_set = NettingSetFigures(figures, means, request.times, confidence)
        result = CvaResult(
            **netting_set.summaries(),
            value=figures["value"],
            contributions=netting_set.contributions(means.get("contributions", means["cva"][None])),
            profile=Profile(**netting_set.profile(pfe)),
            sensitivities=self._sensitivities(figures, tally) if request.sensitivities else None,
        )
        methods = request.exposure.netted.methods
        by_model = "finite_difference" if request.differences else "adjoint"
        warnings = cva_warnings(request, result, tally.run.paths, self.fit_error)
        warnings += shortfall_warnings(
            request.regression_paths, [value.paths for value in self.fitted.values]
        )
        netted = self._columns.exposure.netted
        warnings += lattice_warnings(netted, request.pricer, figures)
        diagnostics = self._diagnostics(tally, figures, warnings)
        return result, diagnostics.replace(
            early_exercise=diagnostics.early_exercise or lattice_diagnostics(netted, figures),
            methods={"hazard": "pathwise", "model": by_model} if request.sensitivities else None,
            valuations=[
                " and ".join(sorted({methods[position.location] for position in trade}))
                for trade in request.pricer.trades.values()
            ],
        )

    def _sensitivities(self, figures: Figures, tally: ModelTally) -> dict[str, Any]:
        """The sensitivities of the CVA, laid out as the request's hazard and model are."""
        hazard = self.request.counterparty.model_dump()["hazard"]
        if isinstance(hazard, dict):
            quoted = hazard.keys() & {"hazards", "cds_spreads"}
            hazard |= dict.fromkeys(quoted, figures.elements("hazard"))
        else:
            hazard = figures["hazard"]
        columns = self._columns
        if isinstance(tally, CvaTally) and tally.swept:
            _, *by_model = estimates(tally.swept.moments, self.request.simulation.confidence)
        else:
            by_model = figures.elements("model")
        model = shaped_like_model(columns.exposure.paths, columns.sources, by_model)
        return {"hazard": hazard, "model": model}


def _exposure(valuations: Valuations, moment_matching: bool) -> Exposure:
    exposure = valuations.under(False, moment_matching)
    assert isinstance(exposure, Exposure)
    return exposure


def with_time_limit(simulation: Simulation, integrand: Integrand) -> Simulation:
    """The simulation, with the default cap on paths lowered where that would take hours."""
    if simulation.paths or simulation.target:
        return simulation
    affordable = int(_DEFAULT_NANOSECONDS / (1.0 + integrand.program.path_nanoseconds))
    cap = {"max_paths": min(affordable, DEFAULT_TARGET.max_paths)}
    return simulation.model_copy(update={"target": DEFAULT_TARGET.model_copy(update=cap)})
