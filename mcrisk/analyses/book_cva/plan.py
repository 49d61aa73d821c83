"""Plan, simulate and report a `book-cva` job."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from mcrisk.analyses.book_cva.estimator import book_estimator, risk_quotes
from mcrisk.analyses.book_cva.exposure import BookExposure
from mcrisk.analyses.book_cva.fits import BookFits
from mcrisk.analyses.book_cva.request import BookCvaRequest
from mcrisk.analyses.book_cva.result import BookCvaResult, DatedProfile, NettingSetResult
from mcrisk.analyses.book_cva.todays_values import todays_values
from mcrisk.analyses.book_cva.warnings import book_warnings, result_warnings
from mcrisk.analyses.book_price.figures import above_rounding
from mcrisk.analyses.cva.figures import NettingSetFigures, figures_after_the_end
from mcrisk.analyses.cva.pfe import BinCounter, pilot_bins
from mcrisk.analyses.cva.plan import with_time_limit
from mcrisk.analyses.cva.warnings import quantile_warnings
from mcrisk.analyses.price.model_plan import ModelTally
from mcrisk.dates.days import to_date
from mcrisk.montecarlo.error_analysis import ErrorAnalysis, Figures
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.moments import Replicates
from mcrisk.montecarlo.estimation.quantile_bins import QuantileBins
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.plan import Diagnostics, Headline, Plan
from mcrisk.montecarlo.sampling_plan import SamplingPlan, plan_sampling
from mcrisk.montecarlo.tuning import Tuner
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.scheme import EXACT


class BookCvaPlan(Plan[BookCvaRequest, ModelTally]):
    """It holds the market and the trades, so a job outlives the uploads that it names. Its headline
    is the total CVA."""

    tally_type: ClassVar = ModelTally

    sampling: SamplingPlan
    bins: QuantileBins
    """The histogram of each netting set's exposure on each date, from which the PFE is read."""
    fits: BookFits
    values: list[Estimate]
    """Of each netting set today."""
    warnings: list[JobWarning]

    @classmethod
    def make(cls, request: BookCvaRequest) -> Self:
        fits = BookFits.of(request)
        exposure = fits.exposure(request)
        integrand = exposure.integrand
        simulation = with_time_limit(request.simulation, integrand)
        tuned = Tuner(lambda *_: integrand, simulation).tune()
        # A quantile is a jump. With no baseline, each total is the sum of its netting sets.
        tuned = replace(tuned, design=tuned.design.replace(rotate=True, baselines=None))
        levels, seed = request.pfe_levels, request.seed
        bins = pilot_bins(integrand, exposure.forecast, levels, seed, tuned.expected_paths)
        estimator = book_estimator(exposure, tuned.design, bins, request.risk)
        values, of_values = todays_values(request)
        plan = cls(
            request=request.settled(),
            sampling=plan_sampling(
                tuned, estimator, integrand, lambda _: None, simulation, replicated=True
            ),
            bins=bins,
            values=values,
            fits=fits,
            warnings=[*book_warnings(request), *integrand.warnings, *of_values],
        )
        vars(plan).update(_exposure=exposure, _estimator=estimator)  # need not be built again
        return plan

    @cached_property
    def _exposure(self) -> BookExposure:
        return self.fits.exposure(self.request)

    @cached_property
    def _estimator(self) -> Estimator:
        return book_estimator(self._exposure, self.sampling.design, self.bins, self.request.risk)

    @cached_property
    def _executor(self) -> Executor:
        return Executor(self._estimator, self.sampling.batching, (self.request.seed, "paths"))

    @cached_property
    def _error_analysis(self) -> ErrorAnalysis:
        request, exact = self.request, set()
        for own in self._exposure.sets.netting_sets:
            names = figures_after_the_end(own.agreement, own.payments.max(initial=-np.inf))
            names |= set() if len(own.payments) else {"cva", "dva", "bilateral_cva", "fva"}
            exact |= {own.prefix + name for name in names | (set() if request.own else {"dva"})}
        exact |= set() if request.own else {"dva"}
        columns, integrand = self._estimator.columns, self._exposure.integrand
        return ErrorAnalysis(integrand, columns, request.simulation, exact=exact)

    @property
    def chunks(self) -> int:
        return self.sampling.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        return self.sampling.seconds_before(chunk)

    def simulate(self, chunk: int) -> ModelTally:
        counter = BinCounter(self.bins, self._exposure.forecast, self._estimator.weights)
        tally = self._executor.tally(chunk, self.sampling.origin, self.sampling.unit, counter)
        return ModelTally(main=tally, bins=counter.counts)

    def headline(self, tally: ModelTally) -> Headline:
        figures = self._error_analysis.figures(tally.run)
        return Headline(tally.run.paths, figures.headline, figures.settled, figures.headline_path)

    def report(self, tally: ModelTally) -> tuple[BookCvaResult, Diagnostics]:
        request, sampling, run, sets = self.request, self.sampling, tally.run, self._exposure.sets
        figures = self._error_analysis.figures(run)
        risk = self._risk(figures) if request.risk else None
        result = BookCvaResult(
            **{name: figures[name] for name in ("cva", "dva", "fva")},
            incremental_cva=figures.get("incremental_cva"),
            currency=request.reporting_currency,
            netting_sets=self._netting_sets(tally, figures),
            risk=risk,
            quotes=None if risk is None else request.quote_levels(risk),
        )
        warnings = self.warnings + sampling.run_warnings(run, figures)
        present_values = figures.elements("present_values")
        warnings += result_warnings(request, result, present_values, self.fits.errors)
        warnings += quantile_warnings(request.pfe_levels, run.paths, sets.netting_sets[0].prefix)
        return result, Diagnostics(
            paths=run.paths,
            seed=request.seed,
            techniques=sampling.design.techniques,
            variance_reduction_factor=sampling.variance_reduction_factor(run, figures.headline),
            effective_sample_size=sampling.effective_sample_size(run),
            scheme=EXACT.name,
            steps=len(sets.model.times) - 1,
            methods={"risk": "adjoint"} if request.risk else None,
            valuations=sets.positions.methods.tolist(),
            warning_details=list(dict.fromkeys(warnings)),
        )

    def _netting_sets(self, tally: ModelTally, figures: Figures) -> dict[str, NettingSetResult]:
        sets, samples, confidence = (
            self._exposure.sets,
            tally.run.samples,
            self.request.simulation.confidence,
        )
        assert isinstance(samples, Replicates) and tally.bins is not None
        means, count = figures.columns.split(samples.means), len(sets.grid)
        tails = figures.elements("tails")
        pfe = self.bins.estimates(tally.bins, tally.run.paths, tails, confidence)
        dates, book, found = [to_date(day) for day in sets.days], self.request.book, {}
        for number, own in enumerate(sets.netting_sets):
            read = NettingSetFigures(figures, means, sets.grid, confidence, own.prefix)
            levels = [level[number * count : (number + 1) * count] for level in pfe]
            shares = read.contributions(means["shares"][own.trades])
            found[own.id] = NettingSetResult(
                **read.summaries(),
                fva=figures[own.prefix + "fva"],
                incremental_cva=figures.get(own.prefix + "incremental_cva"),
                value=self.values[number],
                contributions={book[t]["id"]: s for t, s in zip(own.trades, shares, strict=True)},
                profile=DatedProfile(dates=dates, **read.profile(levels)),
            )
        return found

    def _risk(self, figures: Figures) -> dict[str, Estimate]:
        """Of the quotes that the CVA depends on."""
        table, risks = self.request.table, figures.elements("risk")
        quotes = risk_quotes(table)
        sizes = np.array([abs(risk.value) + risk.std_error for risk in risks])
        kept = above_rounding(sizes, quotes, np.zeros_like(quotes), table)
        return {table.quotes[quotes[place]].id: risks[place] for place in kept}
