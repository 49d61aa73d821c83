"""Desk units. A result is in decimals and per unit; a desk reads per basis point, per volatility
point and per 1%. The printed tables, the files and the dashboard all take their units from here."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Unit(NamedTuple):
    """A unit in which a number is stated, or a move for which a sensitivity is."""

    name: str
    size: float
    """As a decimal, or in the units of what moves."""


BASIS_POINT = Unit("bp", 1e-4)
PERCENT = Unit("%", 0.01)
VOLATILITY_POINT = Unit("vol point", 0.01)
DAY = Unit("day", 1 / 365)
HUNDREDTH = Unit("0.01", 0.01)
ONE = Unit("unit", 1.0)

FIELD_UNITS = {
    "par_rate": PERCENT,
    "rate": PERCENT,
    "zero_rates": PERCENT,
    "volatilities": PERCENT,
    "hazards": PERCENT,
    "par_spread": BASIS_POINT,
    "sigmas": BASIS_POINT,
}
"""The fields of a result that are decimals, and how a desk states them."""
TRANCHE_UNITS = dict.fromkeys(
    ("upfront", "protection_leg", "expected_loss", "zero_coupon_value"), PERCENT
)
"""A `cdo` gives these as shares of the tranche's notional."""

_RATE_QUOTES = ("rate", "zero", "fixing", "cds", "hazard", "dividend_yield")
_PRICE_QUOTES = ("equity", "fx", "fx_forward", "dividend")
_RATE_FIELDS = frozenset(
    {"rate", "zero_rates", "dividend_yield", "dividend_yields", "r0", "forwards", "shift"}
    | {"hazard", "hazards", "cds_spreads"}
)
_NORMAL_SHORT_RATES = ("vasicek", "hull_white", "hyperbolic")
_SHORT_RATES = (*_NORMAL_SHORT_RATES, "cir")
_LARGEST_RATE = 0.25
"""SABR's forward is taken for an interest rate below this, and for a price above it."""


def one_percent_of(level: float | None, what: str = "") -> Unit:
    """A move of 1% of a level. Where that is 0 or not known, the move is one unit."""
    return Unit(f"1% of {what}" if what else "1%", abs(level) / 100) if level else ONE


def quote_unit(id: str) -> Unit | None:
    """The unit in which a quote moves, or None for a price, which moves by a share of itself.

    The id may be a scenario's pattern.
    """
    prefix, *parts = id.split("/")
    if prefix in _RATE_QUOTES:
        return BASIS_POINT
    if prefix == "vol":  # a swaption's id ends with a tenor, and its volatility is a normal one
        return BASIS_POINT if len(parts) == 3 and parts[-1][-1:].isalpha() else VOLATILITY_POINT
    return None if prefix in _PRICE_QUOTES else HUNDREDTH


def quote_move(id: str, level: float | None) -> Unit:
    """The move for which a desk states its risk to a quote."""
    return quote_unit(id) or one_percent_of(level)


def parameter_move(field: str, level: float | None, model_type: str | None) -> Unit:
    """The same for a number of a model, by the name of its field."""
    if field in _RATE_FIELDS or (field == "theta" and model_type in _SHORT_RATES):
        return BASIS_POINT
    if field in ("volatility", "volatilities"):
        return VOLATILITY_POINT
    if field in ("sigma", "sigmas") and model_type in _NORMAL_SHORT_RATES:
        return BASIS_POINT
    if field in ("sigma", "alpha"):  # whose unit depends on a power of the price or the rate
        return one_percent_of(level, field)
    if field == "forward" and level is not None and abs(level) < _LARGEST_RATE:
        return BASIS_POINT
    if field in ("spot", "spots", "forward", "amount"):
        return one_percent_of(level)
    return HUNDREDTH


def greek_moves(greek: str, asset: int, model: Mapping[str, Any]) -> list[Unit]:
    """The moves for which a Greek is stated: one, or two for a Greek of the second order."""
    model_type, price, volatility = model.get("type"), ONE, ONE
    if model_type in (*_SHORT_RATES, "lmm"):
        price = BASIS_POINT
    elif "spots" in model:
        price = one_percent_of(model["spots"][asset])
    elif field := next((name for name in ("spot", "forward") if name in model), None):
        price = parameter_move(field, model[field], model_type)
    if field := next((name for name in ("sigma", "alpha") if name in model), None):
        volatility = parameter_move(field, model[field], model_type)
    elif model.keys() & {"volatility", "volatilities", "surface", "v0"}:
        volatility = VOLATILITY_POINT
    return {
        "delta": [price],
        "gamma": [price, price],
        "vega": [volatility],
        "volga": [volatility, volatility],
        "vanna": [price, volatility],
        "rho": [BASIS_POINT],
        "theta": [DAY],
    }[greek]


def per(moves: list[Unit], of: str | None = None) -> str:
    """The name of a sensitivity's unit, such as `USD per bp`."""
    return " ".join([*([of] if of else []), *(f"per {move.name}" for move in moves)])


def shift_text(pattern: str, how: str, size: float) -> str:
    """A scenario's shift as a desk says it, such as `+25 bp` or `-10%`."""
    if how == "multiply":
        return f"{100 * (size - 1):+.10g}%"
    prefix, *parts = pattern.split("/")
    unit = quote_unit(pattern)
    if prefix == "vol" and "*" in pattern and parts and "-" in parts[0]:  # as in vol/USD-SOFR/*
        unit = BASIS_POINT
    if unit is BASIS_POINT or unit is VOLATILITY_POINT:
        return f"{size / unit.size:+.10g} {'bp' if unit is BASIS_POINT else 'vol points'}"
    return f"{size:+.10g}"
