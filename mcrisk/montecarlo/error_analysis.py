"""From a tally to estimates, with a warning wherever one cannot be taken at face value."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mcrisk.montecarlo.estimation.batching import MIN_REPLICATES
from mcrisk.montecarlo.estimation.columns import Columns, Estimates
from mcrisk.montecarlo.estimation.estimate import (
    Estimate,
    estimates,
    is_noticeable,
    rests_on_few_samples,
)
from mcrisk.montecarlo.estimation.moments import Moments
from mcrisk.montecarlo.estimation.tally import Tally
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.unseen_events import UnseenEvents
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_MAX_WARNINGS = 5
"""Of one kind. The last then says how many more figures it applies to."""
_MIN_EFFECTIVE_PATHS, _MIN_EFFECTIVE_SHARE = 20, 0.02
"""A mean is thin if it rests on fewer paths than this number, and than this share of the run."""
_ROUNDING = 1e-13
"""An error this small beside the figure is rounding, not sampling."""

_UNSEEN = (
    "{figure} was the same on every path, but a rarer outcome could move it by up to {size:.2g}. "
    "Its interval allows for that. To measure it, use more paths or importance sampling."
)
_FEW = (
    "{figure} rests on a handful of paths, so its error of {size:.2g} may be understated. Use more "
    "paths, or importance sampling."
)
_CONSTANT = (
    "{figure} was the same on every path, extreme ones included, and is reported as exact. If you "
    "expected it to vary, check the strikes and barriers."
)
_CANCELLED = (
    "Variance reduction removed all of the error of {figure}. That is exact for a payoff that is "
    "linear in the prices. For any other it hides what no path reached: use 'auto' to check."
)
_UNDERFLOWED = "{figure} is too small for double precision, and is reported as 0."


@dataclass(frozen=True)
class Figures(Estimates):
    """A run's estimates by name, with the warnings that they need."""

    headline: Estimate
    headline_path: str
    """Where the headline is in the result, such as `greeks.delta`."""
    warnings: list[JobWarning]
    settled: bool
    """Whether the headline's error can be trusted enough to stop on."""
    total_varied: bool
    """Whether the integrand's total differed between any two paths."""


class ErrorAnalysis:
    """Turns the tallies of one run into estimates, and judges whether their errors can be trusted.

    An estimator's columns begin with its integrand's payoffs, so a column has one number in both.
    """

    def __init__(
        self,
        integrand: Integrand,
        columns: Columns,
        simulation: Simulation,
        headline: str | None = None,
        smoothed_payoffs: Callable[[], Integrand] | None = None,
        *,
        checked: Collection[str] = (),
        exact: Collection[str] = (),
    ) -> None:
        """The headline is the first element of the figure of that name; by default the total.

        The integrand's figures get warnings, and so do those named in `checked`. `exact` has the
        dotted paths of those that are known not to be random. For `smoothed_payoffs`, see
        `UnseenEvents`.
        """
        self._columns, self._confidence = columns, simulation.confidence
        self._unseen = UnseenEvents(integrand, simulation, smoothed_payoffs)
        self._latest: tuple[Tally, Figures] | None = None
        payoffs = integrand.payoffs
        self._total = columns.span(integrand.name).start
        self.headline_column = columns.span(headline or integrand.name).start
        self._headline_path = columns.paths(headline or integrand.name)[0]
        self._parts = {self._total, *(columns.span(part.name).start for part in integrand.parts)}
        """The columns of the total and of its parts."""
        self._paths: dict[int, str] = {}
        """The columns that get warnings, with their dotted paths."""
        self._siblings: dict[int, slice] = {}
        """For each of them, all the columns of its figure."""
        for name in (*payoffs.figures, *checked):
            span = columns.span(name)
            for column, path in enumerate(columns.paths(name), span.start):
                if path not in exact:
                    self._paths[column], self._siblings[column] = path, span
        fixed = {name for name in payoffs.figures if not payoffs.figures[name].varies}
        self._random = set(self._paths) - {columns.span(name).start for name in fixed}
        if not integrand.driver.layout.loadings.any():
            self._random = set()

    def figures(self, tally: Tally) -> Figures:
        """The estimates and warnings. A report asks again for the tally of the last headline."""
        if self._latest is None or self._latest[0] is not tally:
            self._latest = tally, self._analyse(tally)
        return self._latest[1]

    def _analyse(self, tally: Tally) -> Figures:
        moments = tally.samples.moments
        found = estimates(moments, self._confidence)
        bounds = self._bounds(tally)
        for column, bound in bounds.items():
            found[column] = bound.plus(Estimate.exact(float(tally.extremes[0, column])))
        if self._total not in bounds:
            of_parts = [bound for column, bound in bounds.items() if column in self._parts]
            found[self._total] = reduce(Estimate.plus, of_parts, found[self._total])
        unseen = {c: max(-b.ci[0], b.ci[1]) for c, b in bounds.items() if b.std_error > 0}
        thin = [column for column in _thin_columns(tally, moments) if column not in bounds]
        doubtful = {
            column: found[column].std_error for column in thin if is_noticeable(found[column])
        }
        constant = [c for c in bounds if c in self._parts and c in self._random and c not in unseen]
        warnings = [
            *self._warnings("no_variation", _UNSEEN, self._among_siblings(unseen, found)),
            *self._warnings("few_paths", _FEW, self._among_siblings(doubtful, found)),
            *self._warnings("reported_as_exact", _CONSTANT, dict.fromkeys(constant)),
            *self._vanished_error_warnings(tally, found),
        ]
        is_thin = self._total in unseen or self.headline_column in thin
        return Figures(
            self._columns,
            found,
            headline=found[self.headline_column],
            headline_path=self._headline_path,
            warnings=warnings,
            settled=moments.count >= MIN_REPLICATES and not is_thin,
            total_varied=self._total not in bounds,
        )

    def _bounds(self, tally: Tally) -> dict[int, Estimate]:
        """For each payoff that was the same on every path, what an unseen event could add."""
        return {
            column: self._unseen.bound(column, tally)
            if column in self._random
            else Estimate.exact(0.0)
            for column in np.flatnonzero(~tally.varied).tolist()
        }

    def _among_siblings(
        self, sizes: Mapping[int, float], found: list[Estimate]
    ) -> dict[int, float]:
        """Leave out an element of a list, such as one date's exposure, if all of it is within the
        error of another element."""
        return {
            column: size
            for column, size in sizes.items()
            if column in self._paths
            and abs(found[column].value) + size
            >= max(other.std_error for other in found[self._siblings[column]])
        }

    def _vanished_error_warnings(self, tally: Tally, found: list[Estimate]) -> list[JobWarning]:
        """For a part that varied between paths, and yet has no error."""
        cancelled: dict[int, None] = {}
        underflowed: dict[int, None] = {}
        for column in sorted(self._parts):
            span = tally.extremes[1, column] - tally.extremes[0, column]
            scale = min(span, abs(found[column].value) or 1.0)
            if span > 0 and found[column].std_error <= _ROUNDING * scale:
                (cancelled if tally.absolute_sums[column] > 0 else underflowed)[column] = None
        return [
            *self._warnings("reported_as_exact", _CANCELLED, cancelled),
            *self._warnings("underflow", _UNDERFLOWED, underflowed),
        ]

    def _warnings(
        self, code: str, text: str, sizes: Mapping[int, float | None]
    ) -> list[JobWarning]:
        """One warning for each of the first few columns."""
        figures = [(self._paths[c], size) for c, size in sizes.items() if c in self._paths]
        warnings = []
        for number, (figure, size) in enumerate(figures[:_MAX_WARNINGS], 1):
            message = text.format(figure=figure, size=size)
            if number == _MAX_WARNINGS < len(figures):
                message += f" The same holds for {len(figures) - number:,} more figures."
            warnings.append(JobWarning(code, message, figure, size))
        return warnings


def _thin_columns(tally: Tally, moments: Moments) -> list[int]:
    """Those whose mean rests on a few samples, or on a few paths within them."""
    is_thin = rests_on_few_samples(moments)
    fewest = min(_MIN_EFFECTIVE_PATHS, _MIN_EFFECTIVE_SHARE * tally.paths)
    # (Σ|x|)²/Σx² < fewest, with no square that could overflow.
    few_paths = tally.absolute_sums < np.sqrt(fewest) * np.sqrt(tally.squared_sums)
    is_thin[: len(few_paths)] |= few_paths
    return [int(column) for column in np.flatnonzero(is_thin)]
