"""Hazard curves on the graph: flat, piecewise constant, or bootstrapped from CDS spreads."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from mcrisk.analytic.cds import CdsGrid, CdsLegs, cds_legs
from mcrisk.dates.periods import Periods
from mcrisk.graph import (
    Node,
    Value,
    as_node,
    concatenate,
    constant,
    exp,
    maximum,
    running_total,
)
from mcrisk.graph.implicit import NoRootError, root
from mcrisk.marketdata.curves import (
    CurveTimes,
    Integral,
    RateCurve,
    curve_knots,
    fixed_rate_integral,
)
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.base import NUMBER, Spec, require_length
from mcrisk.schema.errors import Refusal
from mcrisk.schema.units import HAZARD, SPREAD

_HIGHEST_HAZARD = 1000.0
"""Per year: a name that is expected to default within nine hours."""
_MAX_QUOTES = 50
"""For one name. The market quotes about ten tenors, and the work grows with their square."""
_MAX_NAME_INTERVALS = 500_000
"""In one name's quoted contracts together. Their graph then takes about 200 MB."""
_MAX_INTERVALS = 100_000_000
"""In all the names' quoted contracts together: about two minutes of one processor."""
_BATCH_INTERVALS = 100_000
"""Names are bootstrapped in batches of this many intervals, whose graph takes about 40 MB."""

Intensity = Annotated[float, Field(ge=0, le=_HIGHEST_HAZARD)]
Recovery = Annotated[float, Field(ge=0, le=1)]


class PiecewiseHazard(Spec):
    """Hazard rates that are constant up to each time. The last one continues beyond the end."""

    times: CurveTimes
    """Years or dates, in any order."""
    hazards: Annotated[list[Intensity], Field(max_length=limits.CURVE_POINTS), HAZARD]
    """Decimals per year, one for each time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("hazards", self.hazards, len(self.times), "times")
        return self


class CdsQuotes(Spec):
    """Par spreads, bootstrapped with the request's own rate, recovery and payment frequency."""

    maturities: Annotated[CurveTimes, Field(max_length=_MAX_QUOTES)]
    """Years or dates, in any order."""
    cds_spreads: Annotated[list[Intensity], Field(max_length=_MAX_QUOTES), SPREAD]
    """Decimals per year, one for each maturity: 0.01 is 100 basis points."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("cds_spreads", self.cds_spreads, len(self.maturities), "maturities")
        return self


def _hazard_tag(value: Any) -> str:
    """Which of the three forms of a hazard a value is meant to be."""
    fields = value if isinstance(value, dict) else getattr(value, "__dict__", None)
    if fields is None:
        return NUMBER.tag
    return "<quotes>" if fields.keys() & {"maturities", "cds_spreads"} else "<piecewise>"


AnyHazard = float | PiecewiseHazard | CdsQuotes
Hazard = Annotated[
    Annotated[Intensity, NUMBER]
    | Annotated[PiecewiseHazard, Tag("<piecewise>")]
    | Annotated[CdsQuotes, Tag("<quotes>")],
    Discriminator(_hazard_tag),
    HAZARD,
]


@dataclass(frozen=True)
class HazardCurves:
    """The piecewise constant hazard rates of one name, or of several with as many pieces each."""

    ends: Floats
    """`[piece, name]`: when each piece ends. The last piece continues beyond its end."""
    hazards: Node
    """`[piece, name]`, per year."""
    inputs: Node
    """`[point, name]`: the hazards or spreads as the request gave them, to differentiate by."""

    @cached_property
    def starts(self) -> Floats:
        return np.vstack([np.zeros_like(self.ends[:1]), self.ends[:-1]])

    @cached_property
    def cumulative_at_starts(self) -> Node:
        """`[piece, name]`: the integral of the hazard rate up to each piece's start."""
        whole_pieces = self.hazards[:-1] * np.diff(self.starts, axis=0)
        return concatenate([self.starts[:1], running_total(whole_pieces)])

    def cumulative(self, times: Floats) -> Node:
        """`[time, name]`: Λ(t), the integral of the hazard rate from today to each time. The
        times are `[time]`, or each name's own."""
        times = times[:, None] if times.ndim == 1 else times
        pieces = np.zeros((len(times), self.ends.shape[1]), dtype=np.int64)
        for start in self.starts[1:]:
            pieces += start <= times
        index = pieces, np.arange(pieces.shape[1])
        elapsed = times - self.starts[index]
        return self.cumulative_at_starts[index] + self.hazards[index] * elapsed

    def time_in_pieces(self, times: Floats) -> Floats:
        """`[piece, time, name]`: how long each piece has applied by each time: ∂Λ/∂rate."""
        lengths = np.diff(self.starts, axis=0, append=np.inf)
        return (times[:, None] - self.starts[:, None]).clip(0.0, lengths[:, None])

    def survival(self, times: Floats) -> Node:
        """`[time, name]`: exp(−Λ(t)), the probability of no default by each time."""
        return exp(-self.cumulative(times))


@dataclass(frozen=True)
class CdsTerms:
    """How credit default swaps are paid and discounted, whatever their maturity."""

    interest: Integral
    """−ln of the discount factor, as a function of time."""
    rate_knots: Sequence[float]
    """The times at which the forward rate changes."""
    payments_per_year: int

    @classmethod
    def at_rate(cls, rate: float | RateCurve, payments_per_year: int) -> Self:
        return cls(fixed_rate_integral(rate), curve_knots(rate), payments_per_year)

    def grid(self, maturities: Sequence[float], hazard_knots: Floats) -> CdsGrid:
        schedules = [Periods.rolled_back(0.0, end, self.payments_per_year) for end in maturities]
        return CdsGrid.of(schedules, hazard_knots, self.rate_knots)

    def legs(self, curves: HazardCurves, maturity: float) -> CdsLegs:
        """The legs of a CDS on each name."""
        grid = self.grid([maturity] * curves.ends.shape[1], curves.ends[:-1])
        return cds_legs(grid, grid.hazard_rates(curves.hazards), self.interest(grid.times))

    def intervals(self, hazard: AnyHazard) -> int:
        """At most how many intervals a bootstrap integrates over: the measure of its work."""
        if not isinstance(hazard, CdsQuotes):
            return 0
        count = len(hazard.maturities)
        payments = int(sum(hazard.maturities) * self.payments_per_year)
        return payments + count * (count + 1 + len(self.rate_knots))


class HazardRefusal(Refusal):
    """A refusal of one hazard among several. Its location is within that hazard."""

    def __init__(self, message: str, name: int, *location: str | int) -> None:
        super().__init__(message, *location)
        self.name = name
        """The hazard's place among them."""


def hazard_curve(hazard: AnyHazard, recovery: Value, terms: CdsTerms) -> HazardCurves:
    """One name's curve. The recovery and the terms matter only to a bootstrap."""
    [(_, curve)] = hazard_curves([hazard], as_node(recovery)[None], terms)
    return curve


def hazard_curves(
    hazards: Sequence[AnyHazard], recoveries: Value, terms: CdsTerms
) -> Iterator[tuple[Integers, HazardCurves]]:
    """Many names' curves, built in batches: each batch's places in `hazards`, and its curves."""
    check_bootstrap_sizes(hazards, terms)
    recoveries = as_node(recoveries)
    for places in _batches(hazards, terms):
        given_times, numbers = zip(*(_points(hazards[place]) for place in places), strict=True)
        times, inputs = np.array(given_times).T, constant(np.transpose(numbers))
        order = np.argsort(times, axis=0)
        by_time = order, np.arange(len(places))
        rates = inputs[by_time]
        if isinstance(hazards[places[0]], CdsQuotes):
            maturities = list(zip(*map(sorted, given_times), strict=True))
            try:
                rates = _bootstrap(maturities, rates, recoveries[places], terms)
            except HazardRefusal as unfit:  # from its place in the batch to that in the request
                name, quote = places[unfit.name], order[int(unfit.location[0]), unfit.name]
                raise HazardRefusal(str(unfit), int(name), "cds_spreads", int(quote)) from None
        yield places, HazardCurves(times[by_time], rates, inputs)


def _points(hazard: AnyHazard) -> tuple[list[float], list[float]]:
    """A hazard's times and numbers, in the request's order."""
    if isinstance(hazard, CdsQuotes):
        return hazard.maturities, hazard.cds_spreads
    if isinstance(hazard, PiecewiseHazard):
        return hazard.times, hazard.hazards
    return [np.inf], [hazard]


def _batches(hazards: Sequence[AnyHazard], terms: CdsTerms) -> Iterator[Integers]:
    """The places of names that have one form and one number of points, a batch at a time."""
    alike: dict[tuple[bool, int], list[int]] = defaultdict(list)
    for place, hazard in enumerate(hazards):
        alike[isinstance(hazard, CdsQuotes), len(_points(hazard)[0])].append(place)
    intervals = np.array([terms.intervals(hazard) for hazard in hazards])
    for members in alike.values():
        # The longest first: a batch is padded to its longest, so names of like size go together.
        places = np.array(members)[np.argsort(-intervals[members], kind="stable")]
        while len(places):
            size = max(_BATCH_INTERVALS // max(intervals[places[0]], 1), 1)
            yield places[:size]
            places = places[size:]


def check_bootstrap_sizes(hazards: Sequence[AnyHazard], terms: CdsTerms) -> None:
    """Refuse quotes whose bootstraps would be too large, without doing any."""
    intervals = np.array([terms.intervals(hazard) for hazard in hazards])
    for counts, limit, whose in (
        (intervals, _MAX_NAME_INTERVALS, "these quotes"),
        (np.cumsum(intervals), _MAX_INTERVALS, "the quotes of the names up to this one"),
    ):
        for name in np.flatnonzero(counts > limit):
            message = (
                f"{whose} span {counts[name]:,} payment dates and curve points, and the limit is "
                f"{limit:,}. Use fewer quotes, payments a year or points on the rate curve"
            )
            raise HazardRefusal(message, int(name), "maturities")


def _bootstrap(
    maturities: Sequence[Sequence[float]], spreads: Node, recoveries: Node, terms: CdsTerms
) -> Node:
    """`[quote, name]`: the hazard rate up to each maturity that makes each spread a par spread.

    `maturities[quote][name]` rise with the quote, and each rate is solved given the earlier ones.
    """
    times, hazards = np.array(maturities), constant(np.empty((0, len(recoveries))))
    for quote, ends in enumerate(maturities):
        grid = terms.grid(ends, times[:quote])
        try:
            rates = next_hazard(
                grid, terms.interest(grid.times), hazards, spreads[quote], recoveries
            )
        except NoRootError as failure:
            name = int(failure.unsolved.argmax())
            message = why_unfit(failure.residuals[0, name], f"the quote at {ends[name]:g} years")
            raise HazardRefusal(message, name, quote) from None
        hazards = concatenate([hazards, rates])
    return hazards


def next_hazard(
    grid: CdsGrid,
    interest: Node,
    earlier: Node,
    spreads: Node,
    recoveries: Node,
    rebate: Value = 0.0,
) -> Node:
    """`[1, name]`: the hazard rate after the `earlier` pieces at which `spreads` are par.

    `rebate` is the value of the years of premium that the seller pays back at the start.
    """
    zeros = np.zeros((1, len(spreads)))
    known = grid.hazard_rates(concatenate([earlier, zeros]))
    is_new = grid.pieces == len(earlier)
    # The intervals before the new piece are integrated once, not at each iteration.
    first = int(is_new.any(axis=1).argmax())
    head, tail = grid.split(first)
    before = cds_legs(head, known[:first], interest[: first + 1])
    before = before._replace(annuity=before.annuity - rebate)

    def par_less_quoted(rate: Node) -> Node:
        rates = known[first:] + rate * is_new[first:]
        legs = before.followed_by(cds_legs(tail, rates, interest[first:]))
        par = (1.0 - recoveries) * legs.default_payment / legs.annuity
        return ((par - spreads) / maximum(spreads, 1.0))[None]

    # The par spread flattens out as the rate grows, so Newton's method is safest from below.
    return root(par_less_quoted, zeros, lower=0.0, upper=_HIGHEST_HAZARD)


def why_unfit(par_less_quoted: float, quote: str) -> str:
    """The message for a quote, from the closest par spread that any hazard rate gives."""
    if not np.isfinite(par_less_quoted):
        raise FloatingPointError("a CDS's legs overflowed")
    if par_less_quoted > 0:
        return (
            f"{quote} needs a negative hazard rate: the earlier quotes already imply a spread "
            f"{1e4 * par_less_quoted:.4g} basis points above it. Check it and the quote before it"
        )
    return (
        f"no hazard rate is high enough for {quote} at this recovery. Check that the spread is a "
        "decimal (120 basis points is 0.012), or lower the recovery"
    )
