"""Calibration set-ups for barrier options that the gains of a hedge control.

What a hedge leaves comes from the few paths that end near the barrier, and the runs are short. That
is the hard case for an interval.
"""

from collections.abc import Iterator
from dataclasses import replace

from validation import references
from validation.catalogue import MODELS
from validation.cell import Cell, Json, cells_of
from validation.finite_differences import option_value
from validation.heston_cells import HESTON

_SEEDS = 400
_SIGMA, _RATE = 0.25, 0.04
_BLACK_SCHOLES = {"type": "black_scholes", "spot": 100, "volatility": _SIGMA, "rate": _RATE}
_CALL = {"type": "barrier", "option": "call", "strike": 100, "maturity": 1}
_UP_AND_OUT = _CALL | {"barrier": 130, "direction": "up", "knock": "out"}
_DOWN_AND_IN = _CALL | {"option": "put", "barrier": 75, "direction": "down", "knock": "in"}
_TARGET = {"target": {"relative_error": 0.001}}
_NAMED = {"paths": 2000, "variance_reduction": ["conditional", "control_variates"]}
_SHORT_STEPS = {"steps_per_year": 400}  # which leave a bias far below the error


def _up_and_out(dates: int, spot: float = 100.0, sigma: float = _SIGMA) -> float:
    return references.discrete_knock_out(1, spot, 100, 130, sigma, _RATE, 1, dates)


def _cells() -> Iterator[Cell]:
    def prices(name: str, model: Json, product: Json, run: Json, truth: float) -> Iterator[Cell]:
        request = {"model": model, "product": product, "simulation": run}
        return cells_of(name, "price", request, {"price": truth})

    daily, weekly = (_UP_AND_OUT | {"monitoring": dates} for dates in (252, 52))
    yield from prices("a daily barrier", _BLACK_SCHOLES, daily, _TARGET, _up_and_out(252))
    yield from prices("a weekly barrier", _BLACK_SCHOLES, weekly, _NAMED, _up_and_out(52))
    knock_out = references.discrete_knock_out(-1, 100, 100, 75, _SIGMA, _RATE, 1, 52)
    truth = references.vanilla(-1, 100, 100, _SIGMA, _RATE, 1) - knock_out
    product = _DOWN_AND_IN | {"monitoring": 52}
    yield from prices("a weekly knock-in", _BLACK_SCHOLES, product, _NAMED, truth)
    for model in (HESTON, MODELS["local_volatility"]):
        name, truth = f"a barrier under {model['type']}", option_value(model, _UP_AND_OUT)
        yield from prices(name, model, _UP_AND_OUT, _TARGET, truth)
        yield from prices(f"{name}, short steps", model, _UP_AND_OUT, _NAMED | _SHORT_STEPS, truth)

    below, middle, above = (_up_and_out(52, 100 + move) for move in (-0.05, 0.0, 0.05))
    truths = {
        "greeks.delta": (above - below) / 0.1,
        "greeks.gamma": (above - 2 * middle + below) / 0.05**2,
        "greeks.vega": (_up_and_out(52, sigma=0.251) - _up_and_out(52, sigma=0.249)) / 0.002,
    }
    request = {"model": _BLACK_SCHOLES, "product": weekly, "simulation": _NAMED | {"paths": 4096}}
    request["greeks"] = ["delta", "gamma", "vega"]
    yield from cells_of("a weekly barrier", "greeks", request, truths)


def hedged_cells() -> Iterator[Cell]:
    """Discrete barriers against quadrature, and continuous ones against finite differences."""
    return (replace(cell, seeds=_SEEDS, group="hedged") for cell in _cells())
