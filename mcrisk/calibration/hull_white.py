"""The fit of Hull–White's stepped σ(t) to co-terminal at-the-money swaptions.

A European swaption's price depends on σ only through the variance of the model's state at its
expiry. So each swaption is a small root of its own, and σ follows from the rise in that variance
from one expiry to the next. All of it is on the graph: risk reaches the quotes, and they may vary
by path.
"""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.analytic.bachelier import AT_THE_MONEY
from mcrisk.analytic.gaussian_rates import GaussianState
from mcrisk.analytic.mean_reversion import decay_integral
from mcrisk.dates.day_counts import year_fractions
from mcrisk.dates.days import Days, to_date, years_between
from mcrisk.graph import Node, Value, as_node, concatenate, exp, greatest, maximum, sqrt, stack
from mcrisk.graph.implicit import NoRootError, root
from mcrisk.marketdata.quotes.cash_flows import CashFlows
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.forward_swaps import ForwardSwaps, SwapValues
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.legs import SwapTerms
from mcrisk.models.gaussian_rates import SteppedSigma
from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning

MeanReversion = Annotated[float, Field(ge=-1, le=10)]
DEFAULT_MEAN_REVERSION = 0.03
MAX_EXERCISES = 600
"""Of one fit: fifty years of monthly dates."""
MAX_EXERCISED_COUPONS = 100_000
"""In the swaps of all the exercise dates of one fit, or of one Bermudan, whose every path values
them. Fifty years of quarterly exercise into quarterly periods have 40,000."""
_SMALLEST_VOLATILITY = 1e-8
"""A quote of 0 is fitted as this, since the exercise boundary is undefined with no variance."""
_TOLERANCE = 1e-11
"""Of a price over its annuity. Rounding leaves about a hundredth of it in a swap of one day."""
_LARGEST_RATIO = 20.0
"""Of the state's deviation to its first-order estimate. A price has stopped rising long before."""
_WARNED_ERROR = 1e-6
"""A hundredth of a basis point of volatility, which is below any quote's last digit."""


def enters_a_swap(market: Conventions, index: str, exercises: Days, maturity: int) -> Days:
    """Those of the exercise days that are after today, and whose swap has something to accrue."""
    terms = SwapTerms.standard(market, index)
    calendar = terms.index.business_days
    starts = calendar.modified_following(terms.index.spot_dates(exercises))
    end = calendar.modified_following(np.array(maturity))
    # Under 30/360, nothing accrues from the 30th to the 31st.
    accrues = year_fractions(terms.fixed_day_count, starts, np.maximum(starts, end)) > 0
    return exercises[(exercises > market.as_of) & accrues]


def coterminal_swaps(
    market: Conventions, index: str, exercises: Days, maturity: int
) -> ForwardSwaps:
    """The index's standard payer swaps from a spot lag after each exercise day to one unadjusted
    maturity. The days are in order, and are all kept by `enters_a_swap`."""
    terms, count = SwapTerms.standard(market, index), len(exercises)
    starts, maturities = terms.index.spot_dates(exercises), np.full(count, maturity)
    if (maturities - starts).sum() * terms.periods_per_day > MAX_EXERCISED_COUPONS:
        message = f"the swaps that these dates enter have over {MAX_EXERCISED_COUPONS:,} coupons"
        raise Refusal(f"{message} in all, which is the limit; use fewer dates", "exercise")
    fixed = terms.fixed_schedule(starts, maturities)
    floating = terms.floating_schedule(starts, maturities)
    legs = [
        terms.fixed_leg(fixed, -np.ones(len(fixed.legs)), np.zeros(count)),
        terms.floating_leg(floating, np.ones(len(floating.legs)), np.zeros(count)),
    ]
    return ForwardSwaps(index, exercises, CashFlows.joined(legs))


class HullWhiteFit:
    """The σ(t) that steps at each swaption's expiry, and reprices it at the market's volatility.

    Where even a σ of 0 leaves a swaption too dear, σ is 0: `errors` shows the miss, and `warnings`
    names it. A volatility too high for any σ is refused or, in a scenario, gives NaN.
    """

    def __init__(self, swaps: ForwardSwaps, market: MarketGraph, mean_reversion: Value) -> None:
        self._swaps, self._market, self._kappa = swaps, market, as_node(mean_reversion)
        self._values = values = SwapValues(swaps, market)
        self._gaussian = values.at_the_money(self._kappa)
        self.times = years_between(market.table.as_of, swaps.expiries)
        """The expiries, in years."""
        self.volatilities = market.normal_volatilities(swaps.index, swaps.expiries, swaps.tenors)
        """The market's, of each swaption."""
        self.sigmas, self._variances = self._steps(self._implied_deviations())
        """`[time]`: σ up to each expiry, and the variance of the state there."""

    @property
    def state(self) -> GaussianState:
        """The fitted model's closed forms."""
        return GaussianState(self._kappa, self.sigmas, self.times[:-1])

    @property
    def sigma(self) -> SteppedSigma:
        """As a model takes it. Not for a market of scenarios."""
        return SteppedSigma(times=self.times.tolist(), sigmas=self.sigmas.value.tolist())

    def _implied_deviations(self) -> Node:
        """The deviation of the state at each expiry that gives its swaption's market price."""
        annuities, gaussian = self._values.annuities, self._gaussian
        volatilities = maximum(self.volatilities, _SMALLEST_VOLATILITY)
        rate_deviations = volatilities * np.sqrt(self.times)
        first_order = rate_deviations * annuities / gaussian.state_risks()

        def residuals(unknowns: Node) -> Node:
            deviations, boundary = unknowns[0] * first_order, unknowns[1]
            prices = gaussian.values_beyond(deviations, boundary) / annuities
            at_boundary = gaussian.values_at(deviations, boundary) / annuities
            return stack([prices - AT_THE_MONEY * rate_deviations, at_boundary])

        guess = np.array([[1.0], [0.0]]).repeat(len(self.times), axis=1)
        lower, upper = [[1.0 / _LARGEST_RATIO], [-np.inf]], [[_LARGEST_RATIO], [np.inf]]
        try:
            found = root(residuals, guess, lower=lower, upper=upper, tolerance=_TOLERANCE)
        except NoRootError as error:
            place = int(error.unsolved.argmax())
            raise Refusal(
                f"no Hull–White sigma reaches {self._described(place)}: that volatility gives a "
                f"price above any that the model can. Check the quotes",
                "quotes",
                self.quote_ids(place)[0],
            ) from None
        return found[0] * first_order

    def _steps(self, deviations: Node) -> tuple[Node, Node]:
        """Var x(tᵢ) = e^(−2κΔ)·Var x(tᵢ₋₁) + σᵢ²·(1 − e^(−2κΔ))/(2κ), solved for each σᵢ ≥ 0."""
        gaps, lengths = self.times - self.times[:, None], np.diff(self.times, prepend=0.0)
        wanted, speed = deviations * deviations, 2.0 * self._kappa
        # The variance is the largest of what it and each earlier expiry ask for, once decayed.
        variances = greatest(wanted[:, None] * (exp(-speed * gaps.clip(0.0)) * (gaps >= 0)))
        carried = concatenate([[0.0], variances[:-1]]) * exp(-speed * lengths)
        return sqrt(maximum(wanted - carried, 0.0) / decay_integral(speed, lengths)), variances

    @cached_property
    def errors(self) -> Node:
        """`[time]`: each swaption's normal volatility under the fitted model, less the market's."""
        annuities, gaussian = self._values.annuities, self._gaussian
        deviations = sqrt(self._variances)

        def at_boundary(z: Node) -> Node:
            return (gaussian.values_at(deviations, z[0]) / annuities)[None]

        boundary = root(at_boundary, np.zeros((1, len(self.times))), tolerance=_TOLERANCE)[0]
        prices = gaussian.values_beyond(deviations, boundary) / annuities
        return prices / (AT_THE_MONEY * np.sqrt(self.times)) - self.volatilities

    @property
    def warnings(self) -> list[JobWarning]:
        """About the swaptions that were missed. Not for a market of scenarios."""
        if self.sigmas.value.all():
            return []
        errors = self.errors.value
        worst, missed = int(errors.argmax()), int((errors > _WARNED_ERROR).sum())
        if not missed:
            return []
        others = f" {missed - 1:,} more of the swaptions are missed, by less." * (missed > 1)
        message = (
            f"Hull–White cannot meet {self._described(worst)}: the earlier swaptions already give "
            f"it {1e4 * errors[worst]:.3g} basis points more, with a sigma of 0 from the exercise "
            f"before.{others} Check the quotes, or raise the mean reversion."
        )
        return [JobWarning("swaption_not_met", message)]

    def quote_ids(self, place: int) -> list[str]:
        """The quotes from which one swaption's volatility is read."""
        swaps, one = self._swaps, slice(place, place + 1)
        quoted = self._market.table.normal_volatilities(swaps.index)
        return quoted.ids_around(swaps.expiries[one], swaps.tenors[one])

    def _described(self, place: int) -> str:
        swaps, ids = self._swaps, ", ".join(self.quote_ids(place))
        return (
            f"the volatility of {self.volatilities.value[place]:.4g} (from {ids}) of the "
            f"swaption from {to_date(swaps.expiries[place])} to {to_date(swaps.flows.ends.max())}"
        )
