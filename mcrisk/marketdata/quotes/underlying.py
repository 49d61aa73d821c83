"""An equity's or FX pair's forwards and Black volatilities, as nodes of a market's quotes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np

from mcrisk.dates.days import day_numbers, years_between
from mcrisk.graph import (
    Node,
    Value,
    as_node,
    concatenate,
    constant,
    exp,
    log,
    maximum,
    running_total,
    sqrt,
)
from mcrisk.graph.minimisation import Minimum, NoMinimumError
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.underlying_quotes import UnderlyingQuotes
from mcrisk.marketdata.surfaces.forward_equation import FARTHEST
from mcrisk.marketdata.surfaces.smile import Smile
from mcrisk.marketdata.surfaces.surface import Surface, TermStructure
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.warning import JobWarning

MISSED_BY = 0.001
"""A quote is missed if the surface is further from it than this: 0.1 of a volatility point."""
_NAMED_IN_WARNING = 200
"""A surface with more misses than this is named by its worst."""
_FAR_DEVIATIONS, _WORTHLESS_DEVIATIONS = 3.0, 25.0
"""From the forward. At the second, an option is worth 1e-140 of it."""
_SMALLEST_STRIKE = 1e-300  # stands for 0 in a logarithm


@dataclass(frozen=True)
class Underlying:
    """Times are Act/365F years from today. A quoted volatility stays with its strike when the
    forward moves."""

    quotes: UnderlyingQuotes
    values: Callable[[Sequence[Quote]], Node]
    spot: Node
    """Today's price; for a pair, the rate for delivery today."""
    curve: Curve
    """That discounts its currency."""
    foreign_curve: Curve | None
    warnings: list[JobWarning]
    """The market's, to which it adds."""
    today: "Underlying | None" = None
    """In a scenario, the same underlying at today's quotes. Fits start from its."""
    fits: dict[str, Minimum] = field(default_factory=dict)
    """The models that have been fitted to its volatilities, by name."""

    @property
    def currency(self) -> str:
        return self.quotes.currency

    def log_discounts(self, times: Floats) -> Node:
        """ln of the discount factors of its currency."""
        return self.curve.at_times(times)

    def forward(self, times: Floats) -> Node:
        """A pair's is by covered interest parity. An equity's is (price − present value of the
        cash dividends up to and on that day)·exp(−yield·t) / discount factor."""
        log_growth = -self.log_discounts(times)
        if self.foreign_curve:
            log_growth += self.foreign_curve.at_times(times)
        if self.quotes.dividend_yield:
            log_growth -= self.values([self.quotes.dividend_yield]) * times
        if not self.quotes.dividends:
            return self.spot * exp(log_growth)
        paid = np.searchsorted(self.dividend_times, times + SAME_TIME)
        left = (self.spot - self._dividends_paid)[paid]
        if left.varies:  # the logarithm makes NaN of a scenario whose dividends exceed its price
            return exp(log(left) + log_growth)
        if (left.value <= 0).any():
            first = int(np.argmax(self._dividends_paid.value >= self.spot.value)) - 1
            raise Refusal(
                f"takes the present value of {self.quotes.name}'s dividends to its price, "
                f"{self.spot.value:g}, or beyond. A dividend is money per share",
                "quotes",
                self.quotes.dividends[first].id,
            )
        return left * exp(log_growth)

    @cached_property
    def dividend_times(self) -> Floats:
        return years_between(self.quotes.as_of, day_numbers(q.day for q in self.quotes.dividends))

    @cached_property
    def _dividends_paid(self) -> Node:
        """The present value of the first 0, 1, 2... dividends."""
        discounts = exp(self.log_discounts(self.dividend_times))
        return concatenate([[0.0], running_total(self.values(self.quotes.dividends) * discounts)])

    def variance_and_slope(self, times: Floats, strikes: Value) -> tuple[Node, Node]:
        """Black's total variance w = σ²T, and ∂w/∂K, at each pair of a time and a strike."""
        strikes = maximum(strikes, _SMALLEST_STRIKE)
        log_moneyness = log(strikes) - log(self.forward(times))
        variance, slope = self.surface.variance_and_slope(times, log_moneyness)
        return variance, slope / strikes

    def total_variance(self, times: Floats, strikes: Value) -> Node:
        return self.variance_and_slope(times, strikes)[0]

    def volatility(self, times: Floats, strikes: Value) -> Node:
        """Black's, for times after today."""
        return sqrt(self.total_variance(times, strikes) / times)

    def at_the_money_variance(self, times: Floats) -> Node:
        """The total variance at each time's forward."""
        return self.surface.variance_and_slope(times, constant(np.zeros(len(times))))[0]

    @cached_property
    def quoted_times(self) -> Floats:
        """The expiry of each of `quotes.volatilities`."""
        self.quotes.require_volatilities()
        return years_between(self.quotes.as_of, self.quotes.expiry_days)

    @cached_property
    def expiries(self) -> Floats:
        """The distinct times of the quotes that are fitted, in order."""
        return np.unique(self.fitted_times)

    @cached_property
    def has_smile(self) -> bool:
        """Whether some expiry has more than one quote."""
        return len(np.unique(self.quoted_times)) < len(self.quoted_times)

    @cached_property
    def quoted_volatilities(self) -> Node:
        return self.values(self.quotes.volatilities)

    @cached_property
    def quoted_log_moneyness(self) -> Node:
        """ln(K/F) of each quote. One with no strike is at the money, and moves with the forward."""
        times, quotes = self.quoted_times, self.quotes.volatilities
        direction = 1.0 if quotes[0].name == self.quotes.name else -1.0  # else the pair's inverse
        log_strikes = as_node(direction * np.log([quote.strike or 1.0 for quote in quotes]))
        has_strike = np.array([quote.strike is not None for quote in quotes], float)
        if not has_strike.any():
            return log_strikes
        return log_strikes - log(self.forward(times)) * has_strike

    @cached_property
    def fitted_places(self) -> Integers:
        """Which of the quotes are fitted. Of a smile, those are left out whose option is worth
        next to nothing today, or whose volatility is 0."""
        if self.today:
            return self.today.fitted_places
        if not self.has_smile:
            return np.arange(len(self.quoted_times))
        name, quotes = self.quotes.name, self.quotes.volatilities
        deviations = self.quoted_volatilities.value * np.sqrt(self.quoted_times)
        distances = np.abs(self.quoted_log_moneyness.value)
        is_fitted = distances < np.minimum(_WORTHLESS_DEVIATIONS * deviations, FARTHEST)
        cause = (
            f"a volatility of 0, or a strike over {_WORTHLESS_DEVIATIONS:g} standard deviations "
            f"from the forward"
        )
        hint = f"A strike is a price, such as {self.spot.value:g}, and not a percentage or a delta"
        if not is_fitted.any():
            message = f"has {cause}, as every volatility of {name} has. {hint}"
            raise Refusal(message, "quotes", quotes[0].id)
        if not is_fitted.all():
            left_out = _listed([quote.id for quote in compress(quotes, ~is_fitted)])
            message = f"Not used, since each has {cause}: {left_out}."
            self.warnings.append(JobWarning("quote_not_used", message))
        if (distances >= _FAR_DEVIATIONS * deviations).all():
            message = (
                f"Every quoted strike of {name} is over {_FAR_DEVIATIONS:g} standard deviations "
                f"from the forward, so volatilities near the money are extrapolated. {hint}."
            )
            self.warnings.append(JobWarning("strikes_far_from_forward", message))
        return np.flatnonzero(is_fitted)

    @property
    def fitted_ids(self) -> list[str]:
        return [self.quotes.volatilities[place].id for place in self.fitted_places]

    @property
    def fitted_times(self) -> Floats:
        return self.quoted_times[self.fitted_places]

    @cached_property
    def fitted_smiles(self) -> Node:
        """What a fit reads: each of its quotes' log-moneyness, and then each one's volatility."""
        places = self.fitted_places
        return concatenate([self.quoted_log_moneyness[places], self.quoted_volatilities[places]])

    @cached_property
    def surface(self) -> Surface:
        volatilities = self.quoted_volatilities
        surface = self._smile if self.has_smile else TermStructure(self.expiries, volatilities)
        if not self.fitted_smiles.varies:
            self._warn_of_quotes(surface)
        return surface

    @cached_property
    def _smile(self) -> Smile:
        today = self.today._smile if self.today else None
        with self.refusing_no_minimum("the surface"):
            return Smile(self.fitted_times, self.fitted_smiles, today)

    @contextmanager
    def refusing_no_minimum(self, what: str) -> Iterator[None]:
        """Refuse a fit to its volatilities that does not converge, with the reason."""
        try:
            yield
        except NoMinimumError as error:
            raise Refusal(
                f"the fit of {what} to this and the other volatilities of {self.quotes.name} did "
                f"not converge: {error}. Check them, and that each strike is a price",
                "quotes",
                self.quotes.volatilities[0].id,
            ) from None

    def errors_of(self, surface: Surface) -> Floats:
        """By fitted quote: a surface's volatility less the quoted one. Not for scenarios."""
        log_moneyness, quoted = self.fitted_smiles.value.reshape(2, -1)
        variances, _ = surface.variance_and_slope(self.fitted_times, constant(log_moneyness))
        return np.sqrt(variances.value / self.fitted_times) - quoted

    def _warn_of_quotes(self, surface: Surface) -> None:
        name, used = self.quotes.name, self.quotes.volatilities
        if len(used) < len(self.quotes.quoted_volatilities):
            message = f"Not used: vol/{used[0].name}, as {name} has volatilities by expiry too."
            self.warnings.append(JobWarning("quote_not_used", message))
        ids, errors = self.fitted_ids, self.errors_of(surface)
        worst_first = np.argsort(-np.abs(errors))
        missed = [
            f"{ids[i]} ({100 * errors[i]:+.2f})" for i in worst_first if abs(errors[i]) > MISSED_BY
        ]
        if missed:
            message = (
                f"The surface of {name}, which is free of arbitrage, misses {len(missed):,} of its "
                f"{len(ids):,} quotes by over {100 * MISSED_BY:g} of a volatility point. Surface "
                f"less quote, in points: {_listed(missed)}. Check these against their neighbours "
                f"in strike and expiry."
            )
            self.warnings.append(JobWarning("quotes_missed", message))


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMED_IN_WARNING
    return ", ".join(names[:_NAMED_IN_WARNING]) + (f", and {more:,} more" if more > 0 else "")
