"""The model of an equity or a pair that a market implies, with its numbers as nodes of the quotes.

Every model gets the market's discount factors and forwards. Its `dividend_yield` carries a pair's
foreign rate, or an equity's yield and cash dividends.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mcrisk.calibration.least_squares import VolatilityFit, errors_of
from mcrisk.calibration.local_volatility import local_volatility_table
from mcrisk.calibration.smile_models import HestonFit, SabrFit
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, constant, log, power, sqrt
from mcrisk.graph.minimisation import Minimum
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.marketdata.quotes.underlying import MISSED_BY, Underlying
from mcrisk.models.black_scholes import BlackScholes
from mcrisk.models.heston import Heston
from mcrisk.models.local_volatility import LocalVolatility
from mcrisk.models.merton_jump import MertonJump
from mcrisk.models.sabr import Sabr
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.errors import Location
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.model import Model

Fields = dict[str, Any]
"""A model's fields as in a request, with a node for each number that follows the quotes."""

_DAY = 1.0 / 365.0


def fit_model(underlying: Underlying, name: str, horizon: float) -> FittedModel:
    """A book's `black_scholes`, `local_volatility` or `heston`, for trades up to a horizon.

    Without a smile, local volatility is Black–Scholes, whose steps are exact.
    """
    horizon = max(horizon, _DAY)
    if name == "heston":
        _warn_of_a_poor_heston_fit(underlying)
        return _fitted(Heston, partial(_least_squares, HestonFit), underlying, horizon)
    if name == "local_volatility" and underlying.has_smile:
        return _fitted(LocalVolatility, _local_volatility, underlying, horizon)
    return _fitted(BlackScholes, _black_scholes, underlying, horizon)


def local_volatility_model(underlying: Underlying) -> Model:
    """For trades of any length. Its table runs to twice the last expiry, and is then held."""
    horizon = min(2.0 * underlying.expiries[-1], limits.YEARS)
    fields = _local_volatility(underlying, horizon) | _carry(underlying, limits.YEARS)
    return LocalVolatility.model_validate(_as_json(fields, {}))


def least_squares_model(underlying: Underlying, fit_type: type[VolatilityFit]) -> Model:
    """Heston's or Merton's, for trades of any length."""
    fields = _least_squares(fit_type, underlying, limits.YEARS)
    return (Heston if fit_type is HestonFit else MertonJump).model_validate(_as_json(fields, {}))


def sabr_model(underlying: Underlying, time: float, beta: float) -> tuple[Model, Minimum]:
    """Of the forward to one quoted expiry."""
    chosen = underlying.fitted_times == time
    SabrFit.require_enough(underlying.quotes.name, underlying.fitted_times[chosen])
    fit = SabrFit(underlying.fitted_times[chosen], beta)
    minimum = _search(underlying, fit, underlying.fitted_smiles.value[np.tile(chosen, 2)])
    forward, numbers = underlying.forward(np.array([time]))[0], fit.nodes(constant(minimum.x))
    fields = {
        "type": "sabr",
        "forward": forward,
        "rate": _zero_curve(underlying.curve, limits.YEARS),
        "beta": beta,
        **numbers,
        "alpha": numbers["alpha"] * power(forward, 1.0 - beta),
    }
    return Sabr.model_validate(_as_json(fields, {})), minimum


def best_fit(underlying: Underlying, fit_type: type[VolatilityFit]) -> Minimum:
    """To all of today's quotes. It is found once."""
    today = underlying.today or underlying
    if fit_type.model not in today.fits:
        fit_type.require_enough(today.quotes.name, today.fitted_times)
        fit = fit_type(today.fitted_times)
        today.fits[fit_type.model] = _search(today, fit, today.fitted_smiles.value)
    return today.fits[fit_type.model]


def _search(underlying: Underlying, fit: VolatilityFit, data: Floats) -> Minimum:
    with underlying.refusing_no_minimum(fit.model):
        minimum = fit.search(data)
    underlying.warnings.extend(fit.warnings(minimum, underlying.quotes.name))
    return minimum


def _warn_of_a_poor_heston_fit(underlying: Underlying) -> None:
    """A book's result has no errors of the fit, as `calibrate`'s has."""
    if underlying.today or HestonFit.model in underlying.fits:
        return
    errors = errors_of(best_fit(underlying, HestonFit))
    if (rms := float(np.sqrt(np.mean(errors**2)))) > MISSED_BY:
        worst = int(np.abs(errors).argmax())
        message = (
            f"Heston's best fit to {underlying.quotes.name} misses its volatilities by "
            f"{100 * rms:.2f} points in root mean square, and "
            f"{underlying.fitted_ids[worst]} by {100 * errors[worst]:+.2f}. "
            f"`calibrate` gives each error. The model local_volatility meets the quotes."
        )
        underlying.warnings.append(JobWarning("quotes_missed", message))


def _least_squares(fit_type: type[VolatilityFit], underlying: Underlying, horizon: float) -> Fields:
    minimum = best_fit(underlying, fit_type)
    with underlying.refusing_no_minimum(fit_type.model):
        numbers = fit_type.nodes(minimum.following(underlying.fitted_smiles))
    return {"type": fit_type.model, **_carry(underlying, horizon), **numbers}


def _black_scholes(underlying: Underlying, horizon: float) -> Fields:
    """At the volatilities of options struck at the forward."""
    times = underlying.expiries
    if underlying.has_smile:  # the variance at the money is then not quite linear in time
        times = np.append(times[times < horizon - _DAY / 2], horizon)
    volatilities = sqrt(underlying.at_the_money_variance(times) / times)
    curve = {"times": times, "volatilities": volatilities} if len(times) > 1 else volatilities[0]
    return {"type": "black_scholes", **_carry(underlying, horizon), "volatility": curve}


def _local_volatility(underlying: Underlying, horizon: float) -> Fields:
    times, levels, volatilities = local_volatility_table(underlying, horizon)
    surface = {"times": times, "levels": levels, "volatilities": volatilities}
    return {"type": "local_volatility", **_carry(underlying, horizon), "surface": surface}


def _carry(underlying: Underlying, horizon: float) -> Fields:
    return {
        "spot": underlying.spot,
        "rate": _zero_curve(underlying.curve, horizon),
        "dividend_yield": _dividend_yield(underlying, horizon),
    }


def _zero_curve(curve: Curve, horizon: float) -> Fields:
    """Up to its first pillar at or after the horizon."""
    times = years_between(curve.knots[0], curve.knots[1:])
    times = np.unique(times[: np.searchsorted(times, horizon) + 1].clip(max=limits.YEARS))
    return {"times": times, "zero_rates": curve.at_times(times) / -times}


def _dividend_yield(underlying: Underlying, horizon: float) -> Fields | Node:
    """A cash dividend is paid as a yield over the day before it, so each day's forward is exact."""
    quoted = underlying.quotes.dividend_yield
    if underlying.foreign_curve:
        return _zero_curve(underlying.foreign_curve, horizon)
    paid = underlying.dividend_times[underlying.dividend_times < horizon + _DAY]
    if not len(paid):
        return underlying.values([quoted])[0] if quoted else constant(0.0)
    days = np.round(paid / _DAY)
    # The curve holds its last rate, so it ends with a day that has no dividend.
    times: Floats = np.setdiff1d([*days, *(days - 1), days[-1] + 1], [0.0]) / 365.0
    growth = log(underlying.forward(times) / underlying.spot)
    return {"times": times, "zero_rates": (growth + underlying.log_discounts(times)) / -times}


def _fitted(
    model_type: type[Model],
    fields_of: Callable[[Underlying, float], Fields],
    underlying: Underlying,
    horizon: float,
) -> FittedModel:
    """Where the quotes vary by path, the model itself is today's."""
    numbers: dict[Location, Node] = {}
    fields = _as_json(fields_of(underlying, horizon), numbers)
    if underlying.today and any(node.varies for node in numbers.values()):
        return FittedModel(_fitted(model_type, fields_of, underlying.today, horizon).model, numbers)
    return FittedModel(model_type.model_validate(fields), numbers)


def _as_json(value: Any, numbers: dict[Location, Node], place: Location = ()) -> Any:
    """Each node is added to `numbers`, and replaced by its value; by None, if it varies."""
    if isinstance(value, dict):
        return {name: _as_json(part, numbers, (*place, name)) for name, part in value.items()}
    if isinstance(value, Node):
        numbers[place] = value
        return None if value.varies else value.value.tolist()
    return value.tolist() if isinstance(value, np.ndarray) else value
