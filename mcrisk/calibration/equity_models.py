"""The model of an equity or a pair that a market implies, with its numbers as nodes of the quotes.

Every model gets the market's discount factors and forwards. Its `dividend_yield` carries a pair's
foreign rate, or an equity's yield and cash dividends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcrisk.calibration.local_volatility import local_volatility_table
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, constant, log, sqrt
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.models.black_scholes import BlackScholes
from mcrisk.models.local_volatility import LocalVolatility
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.errors import Location
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.model import Model

Fields = dict[str, Any]
"""A model's fields as in a request, with a node for each number that follows the quotes."""

_DAY = 1.0 / 365.0


def fit_model(underlying: Underlying, name: str, horizon: float) -> FittedModel:
    """A book's `black_scholes`, `local_volatility` or `heston`, for trades up to a horizon.

    Without a smile, local volatility is Black–Scholes, whose steps are exact.
    """
    if name == "local_volatility" and underlying.has_smile:
        return local_volatility_model(underlying, horizon)
    return _fitted(BlackScholes, _black_scholes, underlying, max(horizon, _DAY))


def local_volatility_model(underlying: Underlying, horizon: float) -> FittedModel:
    return _fitted(LocalVolatility, _local_volatility, underlying, max(horizon, _DAY))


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

    def as_json(value: Any, place: Location) -> Any:
        if isinstance(value, dict):
            return {name: as_json(part, (*place, name)) for name, part in value.items()}
        if isinstance(value, Node):
            numbers[place] = value
            return None if value.varies else value.value.tolist()
        return value.tolist() if isinstance(value, np.ndarray) else value

    fields = as_json(fields_of(underlying, horizon), ())
    if underlying.today and any(node.varies for node in numbers.values()):
        return FittedModel(_fitted(model_type, fields_of, underlying.today, horizon).model, numbers)
    return FittedModel(model_type.model_validate(fields), numbers)
