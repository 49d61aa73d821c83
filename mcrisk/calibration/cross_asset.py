"""The fit of the cross-asset model to a market: each short rate first, then each FX pair and
equity, whose quoted variance includes what the short rates add."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcrisk.calibration.hull_white import HullWhiteFit, coterminal_swaps, enters_a_swap
from mcrisk.dates.days import Days, add_months, to_date, years_between
from mcrisk.graph import Node, concatenate, constant, gather, maximum
from mcrisk.graph.implicit import root
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.models.cross_asset.bridge import Resets
from mcrisk.models.cross_asset.gaussians import Gaussians, bond_slopes
from mcrisk.models.cross_asset.model import MAX_REVERSION_IN_STEP, CrossAssetModel
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import DAYS_PER_YEAR, SAME_TIME
from mcrisk.simulation.timeline import positions, time_grid

MAX_STEPS, MAX_DRIVERS, MAX_DRIVER_STEPS = 3_000, 300, 40_000
"""Enough for the longest grid with its margin calls, or for a large book on the usual one."""
_EXPIRY_MONTHS = np.array([3, 6, *range(12, 2400, 12)])
"""Of the swaptions that a short rate is fitted to. They are on the default grid."""
_SMALLEST_VOLATILITY = 1e-6
"""A quote of 0 is fitted as this, since a root at σ = 0 has no derivative."""
_NOMINAL_VOLATILITY = 0.1
"""Of a driver that moves no price. It only ranks the driver among the Sobol coordinates."""


@dataclass(frozen=True)
class ShortRate:
    """How a currency's Hull–White model is set."""

    mean_reversion: float
    sigma: float | str
    """A number, or the index to whose swaptions it is fitted."""


@dataclass(frozen=True)
class CrossAssetTerms:
    """All that defines the model, apart from the values of the market's quotes."""

    short_rates: Mapping[str, ShortRate]
    """By currency, the numeraire's first."""
    conversions: Mapping[str, Mapping[str, float]]
    """As in the model."""
    expiries: Mapping[str, Floats]
    """For each FX pair and equity: the times at which it is fitted, and its volatility steps."""
    other_drivers: Sequence[str]
    """Those that move no price, and are there for their Brownian motions."""
    last_payment: int
    """The day on which the swaptions end."""
    times: Floats
    """Any others that the paths must hold."""
    resets: Mapping[str, Resets]


def fit_cross_asset(terms: CrossAssetTerms, market: MarketGraph) -> CrossAssetModel:
    """The model, with each of its numbers a node of the market's quotes. Refusals are located in
    the market, and warnings are added to the market's."""
    wanted = np.concatenate([terms.times, *terms.expiries.values()])
    fits = {
        currency: _fit_short_rate(rate, market, terms.last_payment, float(wanted.max()))
        for currency, rate in terms.short_rates.items()
    }
    reversions = np.array([rate.mean_reversion for rate in terms.short_rates.values()])
    longest_step = MAX_REVERSION_IN_STEP / max(np.abs(reversions).max(), 1e-300)
    times = time_grid(np.concatenate([wanted, *(k for k, _ in fits.values())]), longest_step)
    steps, drivers = len(times) - 1, [*terms.short_rates, *terms.expiries, *terms.other_drivers]
    if steps > MAX_STEPS or len(drivers) > MAX_DRIVERS or steps * len(drivers) > MAX_DRIVER_STEPS:
        raise ModelTooLargeError(
            f"the model would have {len(drivers):,} currencies, pairs and equities on {steps:,} "
            f"steps, margin calls and options' own dates included. The limits are {MAX_DRIVERS} "
            f"and {MAX_STEPS:,}, and {MAX_DRIVER_STEPS:,} for their product"
        )
    sigmas = [
        gather(sigma, np.searchsorted(knots, times[1:] - SAME_TIME))
        for knots, sigma in fits.values()
    ]
    model = CrossAssetModel(
        times, drivers, reversions, sigmas, market.correlations(drivers), terms.conversions
    )
    fitted = [_fit_lognormal(model, market.underlying(n), t) for n, t in terms.expiries.items()]
    others = [constant(np.full(steps, _NOMINAL_VOLATILITY))] * len(terms.other_drivers)
    return replace(model, sigmas=[*sigmas, *fitted, *others], resets=terms.resets)


class ModelTooLargeError(Exception):
    """It is past a limit. Unlike a refusal of the fit, that is no fault of the market's."""


def _fit_short_rate(
    rate: ShortRate, market: MarketGraph, last_payment: int, horizon: float
) -> tuple[Floats, Node]:
    """The times at which σ steps, and its value up to each and after the last."""
    if not isinstance(rate.sigma, str):
        return np.zeros(0), constant([rate.sigma])
    conventions, index = market.table.conventions, rate.sigma
    days: Days = add_months(np.array(conventions.as_of), _EXPIRY_MONTHS)
    maturity = max(last_payment, int(days[1]))  # a shorter book still gets one swaption
    days = days[: np.searchsorted(years_between(conventions.as_of, days), horizon) + 1]
    days = enters_a_swap(conventions, index, days[days < maturity], maturity)
    swaps = coterminal_swaps(conventions, index, days, maturity)
    fit = HullWhiteFit(swaps, market, rate.mean_reversion)
    market.warnings += fit.warnings
    return fit.times[:-1], fit.sigmas


def _fit_lognormal(model: CrossAssetModel, underlying: Underlying, expiries: Floats) -> Node:
    """`[step]`: the σ at which the log price has the quoted at-the-money variance at each expiry.

    The log price is x + I of its currency, less I of the foreign one. So its variance at expiry n
    is the rates' own, plus Σₖ (σₖ²·Δₖ + 2·σₖ·cₙₖ) over the periods k between expiries, where cₙₖ
    is the covariance of the period's increment of W with those integrals.
    """
    dates = np.unique(positions(model.times, expiries))
    times, own = model.times[dates], model.drivers.index(underlying.quotes.name)
    periods = np.searchsorted(dates, np.arange(1, len(model.times))).clip(max=len(dates) - 1)
    lengths = np.tril(np.ones((len(dates), 1)) * np.diff(times, prepend=0.0))
    signs = {underlying.currency: 1.0, underlying.quotes.foreign_currency: -1.0}
    rates = {model.drivers.index(name): sign for name, sign in signs.items() if name}
    integrals = Gaussians(len(dates))
    for rate, sign in rates.items():
        integrals += Gaussians.of(rate, dates, 0.0, sign)
    with_rates = np.hstack([sign * _with_integral(model, r, dates) for r, sign in rates.items()])
    scales = concatenate([model.sigmas[r] * model.correlation[own, r] for r in rates])
    periods_by_rate = np.tile(periods, len(rates))
    quoted = maximum(underlying.at_the_money_variance(times), _SMALLEST_VOLATILITY**2 * times)
    left = quoted - model.variance(integrals)

    cross = np.zeros((len(dates), len(dates)))
    np.add.at(cross.T, periods_by_rate, (with_rates * scales.value).T)
    guess = np.zeros(len(dates))
    for n in range(len(dates)):
        earlier = (lengths[n] * guess + 2.0 * cross[n]) @ guess
        length, half = lengths[n, n], cross[n, n]
        discriminant = half * half + length * (left.value[n] - earlier)
        if discriminant <= max(half, 0.0) ** 2:
            least = quoted.value[n] - (discriminant - max(half, 0.0) ** 2) / length
            raise _too_low(underlying, times[n], quoted.value[n], least)
        guess[n] = (math.sqrt(discriminant) - half) / length

    def residuals(sigmas: Node) -> Node:
        shared = with_rates @ (scales * gather(sigmas, periods_by_rate))
        return (lengths @ (sigmas * sigmas) + 2.0 * shared - left) / np.maximum(quoted.value, 1.0)

    return gather(root(residuals, guess), periods)


def _with_integral(model: CrossAssetModel, rate: int, dates: Integers) -> Floats:
    """`[date, step]`: the covariance of a short rate's I with its own increment of W, for σ = 1."""
    of_x, of_integral = model.loadings[rate, :, :, 0].T * np.sqrt(np.diff(model.times))
    later = model.times[dates, None] - model.times[1:]
    slopes = bond_slopes(model.mean_reversion(rate), later.clip(0.0))
    return np.where(later >= 0, of_integral + slopes * of_x, 0.0)


def _too_low(underlying: Underlying, time: float, quoted: float, least: float) -> Refusal:
    quotes, day = underlying.quotes, underlying.quotes.as_of + round(time * DAYS_PER_YEAR)
    expiries = quotes.expiry_days
    nearest = np.flatnonzero(expiries == expiries[expiries >= min(day, expiries[-1])][0])
    moneyness = np.abs(underlying.quoted_log_moneyness.value[nearest])
    years, correlate = math.ceil(time), ""
    if quotes.foreign_currency:
        correlate = (
            f". A higher correlation/{quotes.foreign_currency}/{underlying.currency}, which is 0 "
            f"if absent, also lowers the rates' part"
        )
    return Refusal(
        f"gives {quotes.name} a volatility of {math.sqrt(quoted / time):.5f} to {to_date(day)}, "
        f"which is too low to be met: the variance of the short rates and of earlier dates already "
        f"gives {math.sqrt(least / time):.5f}. Later expiries may need more still. Quote "
        f"volatilities that rise with the expiry, such as vol/{quotes.name}/{years}Y, or "
        f"lower the short rates' in `models`{correlate}",
        "quotes",
        quotes.volatilities[nearest[moneyness.argmin()]].id,
    )
