"""Plan, simulate and report a price by random trees or stochastic meshes."""

from typing import ClassVar, Self

import numpy as np

from mcrisk.analyses.price.bias import unmeasured_bias_warnings
from mcrisk.analyses.price.request import PriceRequest, PriceResult
from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES, Batching, Workload, plan_batching
from mcrisk.montecarlo.estimation.columns import Columns
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.executor import require_finite
from mcrisk.montecarlo.plan import Diagnostics, ExerciseDiagnostics, Headline, Mergeable, Plan
from mcrisk.numerics.streams import Stream
from mcrisk.schema.warning import JobWarning

_COLUMNS = Columns.scalars("midpoint", "low", "high", "gap")


class LatticeTally(Mergeable):
    """The sums over the trees or meshes that have been run."""

    moments: Moments
    """The moments of the low estimator, the high one, their midpoint and their gap."""

    def merge(self, other: Self) -> Self:
        return type(self)(moments=self.moments.merge(other.moments))


class LatticePlan(Plan[PriceRequest, LatticeTally]):
    """A price midway between a low and a high estimator. One tree or mesh is one sample."""

    tally_type: ClassVar = LatticeTally

    batching: Batching

    @classmethod
    def supports(cls, request: PriceRequest) -> bool:
        return not request.exercise_options.regresses

    @classmethod
    def make(cls, request: PriceRequest) -> Self:
        lattice, simulation = request.lattice, request.simulation
        size, paths = lattice.paths_per_unit, request.lattice_paths
        batching = plan_batching(
            Workload(1, lattice.unit_nanoseconds / size, 0.0),
            "pairs",
            paths=max(paths, MIN_REPLICATES * size),
            expected_paths=None if simulation.paths else paths,
            min_members=size,
        )
        return cls(request=request, batching=batching)

    @property
    def chunks(self) -> int:
        return self.batching.chunks

    def seconds_before(self, chunk: int) -> float:
        return 1e-9 * self.request.lattice.unit_nanoseconds * self.batching.units_before(chunk)

    def simulate(self, chunk: int) -> LatticeTally:
        units = self.batching.units_before(chunk + 1) - self.batching.units_before(chunk)
        (option,) = self.request.pricer.exercisable
        with np.errstate(all="ignore"):
            bounds = self.request.lattice.bounds(units, Stream((self.request.seed, "paths", chunk)))
        require_finite(bounds)
        low, high = option.product.multiplier * bounds
        samples = _COLUMNS.join(midpoint=0.5 * (low + high), low=low, high=high, gap=high - low)
        return LatticeTally(moments=Moments.of(samples))

    def headline(self, tally: LatticeTally) -> Headline:
        middle = _COLUMNS.estimates(tally.moments, self.request.simulation.confidence)["midpoint"]
        count = tally.moments.count
        return Headline(count * self.batching.members, middle, count >= MIN_REPLICATES)

    def report(self, tally: LatticeTally) -> tuple[PriceResult, Diagnostics]:
        request = self.request
        figures = _COLUMNS.estimates(tally.moments, request.simulation.confidence)
        middle, low, high = figures["midpoint"], figures["low"], figures["high"]
        ends = (*low.ci, *high.ci)
        price = Estimate(value=middle.value, std_error=middle.std_error, ci=(min(ends), max(ends)))
        paths, (option,) = request.valuations.under(False, False).paths, request.pricer.exercisable
        warnings = _warnings(price, figures["gap"], high)
        return PriceResult(price=price, lower_bound=low, upper_bound=high), Diagnostics(
            paths=self.headline(tally).paths,
            seed=request.seed,
            techniques=[],
            variance_reduction_factor=None,
            scheme=paths.setup.scheme.name,
            steps=len(paths.step_lengths),
            early_exercise=ExerciseDiagnostics(
                method=request.exercise_options.method,
                times=option.dates.times.tolist(),
                gap=figures["gap"],
            ),
            warning_details=warnings + unmeasured_bias_warnings(paths, price),
        )


def _warnings(price: Estimate, gap: Estimate, high: Estimate) -> list[JobWarning]:
    if high.value == 0:
        message = "No path ended in the money. Use longstaff_schwartz, which samples rare payoffs."
        return [JobWarning("no_variation", message, "price")]
    bias = 0.5 * abs(gap.value)
    if bias <= price.std_error:
        return []
    message = (
        f"price is midway between a low and a high estimator, and may be off by {bias:.2g}, which "
        "is in its interval but not in its standard error. More branches, or a larger mesh_size, "
        "narrow the gap."
    )
    return [JobWarning("price_between_bounds", message, "price", bias)]
