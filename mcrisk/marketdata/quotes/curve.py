"""A discount curve on dates, and its bootstrap from quotes."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.dates.days import Days, to_date, years_between
from mcrisk.graph import Node, concatenate, sparse_product
from mcrisk.graph.implicit import NoRootError, root
from mcrisk.marketdata.curves import RateCurve
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal, Refusals

MAX_PILLARS = 200
MAX_FORWARD_RATE = 1.0
"""A quote that needs a forward rate beyond ±100% a year is taken to be a mistake."""


@dataclass(frozen=True)
class Curve:
    """Log-linear in discount factors. The last forward rate is held beyond the last pillar."""

    knots: Days
    """Today, and then the pillars."""
    log_discounts: Node
    """At the knots, so the first is 0."""

    def interpolation(self, days: Days | Floats) -> tuple[Integers, Floats]:
        """For each day, the knot before it, and the weight that the next knot has."""
        before = np.searchsorted(self.knots[1:-1], days, side="right")
        return before, (days - self.knots[before]) / np.diff(self.knots)[before]

    def at(self, days: Days | Floats) -> Node:
        """The logarithm of each day's discount factor."""
        before, weight = self.interpolation(days)
        weights, knots = np.append(1.0 - weight, weight), np.append(before, before + 1)
        targets = np.tile(np.arange(len(days)), 2)
        return sparse_product(weights, targets, knots, self.log_discounts, len(days))

    def at_times(self, times: Floats) -> Node:
        """The same at model times: Act/365F years from today."""
        return self.at(self.knots[0] + 365.0 * times)

    def as_rate_curve(self) -> tuple[RateCurve, Node]:
        """The same curve as a model takes it, and its zero rates as a node. Not for a curve of
        scenarios."""
        times = years_between(self.knots[0], self.knots[1:])
        rates = self.log_discounts[1:] / -times
        curve = RateCurve.model_construct(times=times.tolist(), zero_rates=rates.value.tolist())
        return curve, rates

    @cached_property
    def forward_rates(self) -> Floats:
        """Continuously compounded, from each knot to the next. Not for a curve of scenarios."""
        times = years_between(self.knots[0], self.knots)
        return -np.diff(self.log_discounts.value) / np.diff(times)


@dataclass(frozen=True)
class Instruments:
    """Quotes of one type on one curve. They say only where their pillars are, and what a curve
    implies for them."""

    quotes: Sequence[Quote]
    pillars: Days
    rough_zero_rates: Floats
    """Where the search for the curve starts."""
    implied: Callable[[Curve], Node]


class Bootstrap:
    """Finds the curve at which each instrument's implied quote equals its market quote.

    All the pillars are one root. So the adjoint reaches the quotes by one linear solve, and never
    passes through the iterations.
    """

    def __init__(self, as_of: int, instruments: Sequence[Instruments]) -> None:
        self._instruments = instruments
        pillars = np.concatenate([part.pillars for part in instruments])
        self._order = np.argsort(pillars, kind="stable")
        quotes = [quote for part in instruments for quote in part.quotes]
        self.quotes = [quotes[place] for place in self._order]
        """In the order of their pillars."""
        self._knots = np.append(as_of, pillars[self._order])
        self._times = years_between(as_of, self._knots[1:])
        rates = np.concatenate([part.rough_zero_rates for part in instruments])
        self._rough_log_discounts = -rates[self._order] * self._times
        self._require_distinct_pillars()

    def _require_distinct_pillars(self) -> None:
        refusals = [
            Refusal(
                f"ends on {to_date(self._knots[place + 1])}, as {self.quotes[place - 1].id} does. "
                f"A curve takes one quote for each date: remove one of the two",
                self.quotes[place].id,
            )
            for place in np.flatnonzero(np.diff(self._knots) == 0)
        ]
        if refusals:
            raise Refusals(refusals)

    def solve(self, values: Node, near: Curve | None = None) -> Curve:
        """The curve for these values of `quotes`, searched for from `near` if that is given.

        Today's values are refused if no curve meets them. Where the values vary by path, as
        scenarios do, such a path is NaN.
        """
        guess = near.log_discounts.value[1:] if near else self._rough_log_discounts
        curve = self._first_pillars(len(self.quotes), values, guess)
        if curve is None:
            counts = range(1, len(self.quotes))
            met = bisect_left(counts, True, key=lambda n: not self._first_pillars(n, values, guess))
            raise self._unmet(met)
        return curve

    def _first_pillars(self, count: int, values: Node, guess: Floats) -> Curve | None:
        """The curve that meets the `count` shortest quotes, if there is a plausible one."""
        knots, bound = self._knots[: count + 1], MAX_FORWARD_RATE * self._times[:count]
        # An exchange rate of 16,000 cannot be met to the absolute tolerance of an interest rate.
        scales = 1.0 / np.maximum(np.abs([quote.value for quote in self.quotes[:count]]), 1.0)

        def curve_of(log_discounts: Node) -> Curve:
            return Curve(knots, concatenate([[0.0], log_discounts]))

        def residuals(log_discounts: Node) -> Node:
            curve = curve_of(log_discounts)
            implied = concatenate([part.implied(curve) for part in self._instruments])
            return (implied[self._order[:count]] - values[:count]) * scales

        try:
            curve = curve_of(root(residuals, guess[:count], lower=-bound, upper=bound))
        except NoRootError:
            return None
        if curve.log_discounts.varies or np.abs(curve.forward_rates).max() <= MAX_FORWARD_RATE:
            return curve
        return None

    def _unmet(self, place: int) -> Refusal:
        quote = self.quotes[place]
        before = self.quotes[place - 1] if place else None
        return Refusal(
            f"no curve can meet {quote.value:g}: it would need a forward rate beyond "
            f"±{MAX_FORWARD_RATE:.0%} before {to_date(self._knots[place + 1])}. Check this quote"
            + (f", and the one before it, {before.id} = {before.value:g}" if before else ""),
            quote.id,
        )
