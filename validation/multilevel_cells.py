"""Calibration set-ups for multilevel Monte Carlo.

The truths are those of the continuous model, and the finest steps are short enough for their bias
to be far below the error. A digital's or a barrier's correction is 0 on nearly every path, which is
the hard case for an interval.
"""

from collections.abc import Iterator
from dataclasses import replace

from validation import references
from validation.catalogue import MODELS
from validation.cell import Cell, Json, cells_of
from validation.finite_differences import option_value
from validation.heston_cells import european

_SEEDS = 400
_SIGMA, _RATE = 0.25, 0.04
_BLACK_SCHOLES = {"type": "black_scholes", "spot": 100, "volatility": _SIGMA, "rate": _RATE}
_MILSTEIN = {"scheme": "milstein", "steps_per_year": 128}
_CALL = {"type": "vanilla", "option": "call", "strike": 105, "maturity": 1}
_DIGITAL = _CALL | {"type": "digital"}
_BARRIER = _CALL | {"type": "barrier", "barrier": 90, "direction": "down", "knock": "out"}
_SMALL = {"paths": 2000}


def _request(model: Json, product: Json, others: list[str], simulation: Json) -> Json:
    simulation = simulation | {"variance_reduction": ["multilevel", *others]}
    return {"model": model, "product": product, "simulation": simulation}


def _prices() -> Iterator[tuple[str, Json, dict[str, float]]]:
    """Each set-up's name, its request, and the true values of its figures."""

    def call(strike: float) -> float:
        return references.vanilla(1, 100, strike, _SIGMA, _RATE, 1)

    def stepped(product: Json, others: list[str], size: Json = _SMALL) -> Json:
        return _request(_BLACK_SCHOLES, product, others, _MILSTEIN | size)

    digital = references.digital_call(100, 105, _SIGMA, _RATE, 1)
    barrier = references.down_and_out_call(100, 105, 90, _SIGMA, _RATE, 1)
    target = {"target": {"relative_error": 0.002}}
    yield "a call", stepped(_CALL, []), {"price": call(105)}
    yield "a digital, Sobol", stepped(_DIGITAL, ["sobol"]), {"price": digital}
    yield "a digital, to a target", stepped(_DIGITAL, ["sobol"], target), {"price": digital}
    yield "a barrier, antithetic", stepped(_BARRIER, ["antithetic"]), {"price": barrier}
    far = stepped(_CALL | {"strike": 180}, ["importance"])
    yield "a far call, importance", far, {"price": call(180)}
    trades = [{"product": _CALL}, {"product": _DIGITAL | {"strike": 160}}]
    truths = {
        "trades.0": call(105),
        "trades.1": references.digital_call(100, 160, _SIGMA, _RATE, 1),
    }
    yield "a portfolio", stepped({"type": "portfolio", "trades": trades}, ["sobol"]), truths
    # Runs that are large enough for the finest level to have few of the paths.
    large = {"steps_per_year": 512, "paths": 30_000}
    yield "a call, many steps", stepped(_CALL, ["sobol"], large), {"price": call(105)}
    heston = _request(MODELS["heston"], _CALL, ["sobol"], large)
    yield (
        "heston vanilla, many steps",
        heston,
        {"price": european(MODELS["heston"], "call", 105, 1)},
    )
    smooth = ["sobol", "conditional", "control_variates"]
    for name, product, others in [
        ("heston", _CALL, ["sobol"]),
        ("heston", _BARRIER, smooth),
        ("local_volatility", _BARRIER, ["sobol", "conditional"]),
        ("sabr", _CALL, ["control_variates"]),
    ]:
        request = _request(MODELS[name], product, others, _SMALL)
        yield f"{name} {product['type']}", request, {"price": option_value(MODELS[name], product)}


def _deltas() -> Iterator[Cell]:
    up, down = (references.vanilla(1, spot, 105, _SIGMA, _RATE, 1) for spot in (100.01, 99.99))
    request = _request(_BLACK_SCHOLES, _CALL, ["sobol"], _MILSTEIN | _SMALL) | {"greeks": ["delta"]}
    yield from cells_of("a call", "greeks", request, {"greeks.delta": (up - down) / 0.02})


def multilevel_cells() -> Iterator[Cell]:
    """Prices under each technique that combines with levels, a portfolio's trades, and a delta."""
    prices = (c for name, ask, truths in _prices() for c in cells_of(name, "price", ask, truths))
    for cell in (*prices, *_deltas()):
        yield replace(cell, name=f"{cell.name}, multilevel", seeds=_SEEDS, group="multilevel")
