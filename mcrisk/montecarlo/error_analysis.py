"""From a tally to estimates, with a warning wherever one cannot be taken at face value."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES
from mcrisk.montecarlo.estimation.columns import Columns, Estimates
from mcrisk.montecarlo.estimation.estimate import (
    Estimate,
    estimates,
    rests_on_few_samples,
    student_quantile,
    unseen_probability,
)
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import Probe
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_MAX_NAMED = 5
_MIN_EFFECTIVE_PATHS = 20
_ROUNDING = 1e-13
_SPREADS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0)

_UNSEEN = (
    "was the same on every path, but other outcomes may exist. The interval bounds what so rare "
    "an event could add; importance sampling can measure it."
)
_FEW = (
    "rests on a handful of paths, so its error may be understated. Use more paths, or importance "
    "sampling."
)
_CONSTANT = "was the same on every path, extreme ones included, and is reported as exact."
_CANCELLED = (
    "has no error left on this sample. That is exact for a payoff that is linear in the prices; "
    "otherwise it hides whatever no path reached."
)
_UNDERFLOWED = "is too small for double precision, and is reported as 0."


@dataclass(frozen=True)
class Figures(Estimates):
    """A run's estimates by name, with the warnings that they need."""

    headline: Estimate
    warnings: list[JobWarning]
    settled: bool
    """Whether the headline's error can be trusted enough to stop on."""
    total_varied: bool
    """Whether the integrand's total differed between any two paths."""

    @property
    def estimates(self) -> list[Estimate]:
        return list(self.values)


class ErrorAnalysis:
    def __init__(
        self,
        integrand: Integrand,
        columns: Columns | list[str],
        simulation: Simulation,
        headline: str | int = 0,
        smoothed_payoffs: Callable[[], Integrand] | None = None,
        *,
        checked: Collection[str] = (),
        exact: Collection[str] = (),
    ) -> None:
        """The payoffs are the first columns. Only the columns with a name get warnings, and
        one whose name is empty is known not to be random.

        `blurred` gives the payoffs with their jumps spread wide, which shows the size of what a
        narrow window between two jumps could pay.
        """
        if isinstance(columns, Columns):
            names = [
                path if (name in integrand.columns or name in checked) and path not in exact else ""
                for name in columns.shapes
                for path in columns.paths(name)
            ]
        else:
            names, columns = columns, Columns({})
        headline = columns.span(headline).start if isinstance(headline, str) else headline
        self._columns = columns
        self._integrand, self._names, self._simulation = integrand, names, simulation
        self._headline, self._smoothed = headline, smoothed_payoffs
        self._sizes: Floats | None = None

    def figures(self, tally: Tally) -> Figures:
        moments = tally.samples.moments
        found = estimates(moments, self._simulation.confidence)
        parts = self._integrand.first_figure
        is_flat = tally.varied[0] == tally.varied[1]
        flat, varying = np.flatnonzero(is_flat).tolist(), np.flatnonzero(~is_flat).tolist()
        bounds = {column: self._unseen_bound(column, tally) for column in flat}
        for column, bound in bounds.items():
            found[column] = bound.plus(Estimate.exact(float(tally.varied[0, column])))
        if 0 not in bounds:
            of_parts = [bound for column, bound in bounds.items() if column < parts]
            found[0] = reduce(Estimate.plus, of_parts, found[0])
        unseen = [column for column in flat if bounds[column].std_error > 0]

        sizes, squares, _ = tally.sums
        is_few = rests_on_few_samples(moments)
        is_few[: len(sizes)] |= sizes < np.sqrt(
            min(_MIN_EFFECTIVE_PATHS, tally.paths / 50)
        ) * np.sqrt(squares)
        few = [column for column in np.flatnonzero(is_few).tolist() if column not in bounds]
        spans = tally.varied[1] - tally.varied[0]
        rigid = [
            c
            for c in varying
            if c < parts
            and found[c].std_error <= _ROUNDING * min(spans[c], abs(found[c].value) or 1)
        ]
        constant = [c for c in flat if c < parts and c not in unseen and self._is_random(c)]
        warnings = [
            *self._about(unseen, "no_variation", _UNSEEN),
            *self._about(few, "few_paths", _FEW),
            *self._about(constant, "reported_as_exact", _CONSTANT),
            *self._about([c for c in rigid if sizes[c] > 0], "reported_as_exact", _CANCELLED),
            *self._about([c for c in rigid if sizes[c] == 0], "underflow", _UNDERFLOWED),
        ]
        settled = moments.count >= MIN_REPLICATES and 0 not in unseen and self._headline not in few
        return Figures(self._columns, found, found[self._headline], warnings, settled, 0 in varying)

    def _is_random(self, column: int) -> bool:
        parts = self._integrand.parts
        own = parts if column == 0 else parts[column - 1 : column]
        moves = self._integrand.driver.layout.loadings.any()
        if column >= self._integrand.first_figure:
            return bool(moves and self._names[column])
        return bool(moves and any(part.value.varies for part in own))

    def _about(self, columns: list[int], code: str, text: str) -> list[JobWarning]:
        columns = [
            column for column in columns if column < len(self._names) and self._names[column]
        ]
        names = [self._names[column] for column in columns[:_MAX_NAMED]]
        if len(columns) > _MAX_NAMED:
            names.append(f"{len(columns) - _MAX_NAMED} more")
        subject = f"{'Each of ' if len(names) > 1 else ''}{', '.join(names)}"
        return [JobWarning(code, f"{subject} {text}", names[0])] if names else []

    def _unseen_bound(self, column: int, tally: Tally) -> Estimate:
        """What an event that no path saw could add."""
        if not self._is_random(column):
            return Estimate.exact(0.0)
        confidence = self._simulation.confidence
        chance = unseen_probability(tally.paths, confidence).ci[1]
        down, up = (chance * self._unseen_sizes(tally.varied[0])[:, column]).tolist()
        error = max(down, up) / student_quantile(confidence, np.inf)
        return Estimate(value=0.0, std_error=error, ci=(-down, up))

    def _unseen_sizes(self, usual: Floats) -> Floats:
        """`[down or up, column]`."""
        if self._sizes is None:
            self._sizes = sizes = self._moves(self._integrand, usual)
            if self._integrand.program.jumps and self._smoothed:
                hidden = sizes.max(axis=0) == 0
                sizes[:, hidden] = self._moves(self._smoothed(), usual)[:, hidden]
                if hidden[0] and len(usual) > 1:  # the trades cancel, except between their jumps
                    sizes[:, 0] = sizes[:, 1:].max()
        return self._sizes

    def _moves(self, integrand: Integrand, usual: Floats) -> Floats:
        """How far each payoff moves on the mildest exaggerated paths that move it at all."""
        found = np.zeros((2, len(usual)))
        probe, stream = Probe(integrand), Stream((self._simulation.seed or 0, "unseen"))
        for spread in _SPREADS:
            moves = probe.at_spread(spread, stream) - usual[:, None]
            moves = np.nan_to_num(moves, posinf=0.0, neginf=0.0)
            for sizes, side in zip(found, (-moves, moves), strict=True):
                means = side.clip(0.0).sum(axis=1) / np.maximum((side > 0).sum(axis=1), 1)
                sizes[sizes == 0] = means[sizes == 0]
        return found
