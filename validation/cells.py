"""The set-ups on which the error bars are calibrated. None has a scheme or exercise bias."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from validation import references
from validation.book_cva_cells import book_cva_cells
from validation.book_option_cells import book_option_cells
from validation.book_risk_cells import book_risk_cells
from validation.cell import Cell, Json, cells_of
from validation.common_factor_cells import common_factor_cells
from validation.counterparty_cells import counterparty_cells
from validation.loss_cells import loss_cells

_MODEL = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04}
_PAIR = {
    "type": "multi_black_scholes",
    "spots": [100, 96],
    "volatilities": [0.3, 0.2],
    "correlation": 0.4,
    "rate": 0.04,
}
_CALL = {"option": "call", "strike": 105, "maturity": 1}
_SWITCH = {"switch_time": 0.5, "level": 105, "strike_below": 110, "strike_above": 120}
_BARRIER = {"barrier": 90, "direction": "down", "knock": "out"}
_JUMPS = {"jump_intensity": 0.8, "jump_mean": -0.1, "jump_std": 0.15}
_BARRIERS = {"autocall_barrier": 1.0, "coupon_barrier": 0.85, "knock_in_barrier": 0.7}
_NOTE = {"maturity": 2, "observations": 2, "initial_levels": [104], "coupon": 0.06, "memory": True}
_SCRIPTED_NOTE = {
    "type": "script",
    "maturity": 2,
    "variables": {"owed": 0},
    "events": [
        {
            "times": 2,
            "code": "level = spot() / 104\nowed += 0.06\n"
            "if level >= 0.85:\n    pay(owed)\n    owed = 0\n"
            "if level >= 1:\n    pay(1)\n    stop()",
        },
        {"times": [2], "code": "pay(spot() / 104 if spot() / 104 < 0.7 else 1)"},
    ],
}

TECHNIQUES: dict[str, Any] = {
    "none": "none",
    "auto": "auto",
    "antithetic": ["antithetic"],
    "control_variates": ["control_variates"],
    "moment_matching": ["moment_matching"],
    "moment_matching of 2": [{"type": "moment_matching", "moments": 2}],
    "weighted": ["weighted"],
    "conditional": ["conditional"],
    "stratified": ["stratified"],
    "stratified optimal": [{"type": "stratified", "allocation": "optimal"}],
    "stratified in 10": [{"type": "stratified", "strata": 10}],
    "sobol": ["sobol"],
    "importance mode": [{"type": "importance", "fit": "mode"}],
    "importance mean": ["importance"],
    "importance mean_and_scale": [{"type": "importance", "family": "mean_and_scale"}],
    "importance mixture": [{"type": "importance", "family": "mixture"}],
    "importance + stratified": ["importance", "stratified"],
    "moment_matching + control_variates": ["moment_matching", "control_variates"],
    "sobol + moment_matching": ["sobol", "moment_matching"],
    "sobol + control_variates": ["sobol", "control_variates"],
}
SIZES: dict[str, Json] = {
    "2,000 paths": {"paths": 2000},
    "target 0.5%": {"target": {"relative_error": 0.005}},
}
_FOR_SOME_PRODUCTS: dict[str, dict[str, Any]] = {
    "asian": {"stratified in 3 directions": [{"type": "stratified", "directions": 3}]},
    "exchange": {"stratified 5 by 5": [{"type": "stratified", "directions": 2, "strata": 5}]},
    "straddle": {"importance mixture": TECHNIQUES["importance mixture"]},
}
_LARGE = {"131,072 paths": {"paths": 2**17}}
_WITH_EVERY_TECHNIQUE = ("call", "digital", "asian")


def _merton_call(spot: float, sigma: float) -> float:
    return references.merton_call(spot, 105, sigma, 0.04, 1, tuple(_JUMPS.values()))


def _autocallable(spot: float, sigma: float) -> float:
    return references.autocallable(spot / 104, sigma, 0.04, 0.06, tuple(_BARRIERS.values()))


@cache
def _products() -> dict[str, tuple[Json, Json, float]]:
    return {
        "call": (
            _MODEL,
            {"type": "vanilla", **_CALL},
            references.vanilla(1, 100, 105, 0.25, 0.04, 1),
        ),
        "digital": (
            _MODEL,
            {"type": "digital", **_CALL},
            references.digital_call(100, 105, 0.25, 0.04, 1),
        ),
        "straddle": (
            _MODEL,
            {"type": "straddle", "strike": 105, "maturity": 1},
            sum(references.vanilla(sign, 100, 105, 0.25, 0.04, 1) for sign in (1, -1)),
        ),
        "asian": (
            _MODEL,
            {"type": "asian", "fixings": 12, **_CALL},
            references.arithmetic_asian_call(100, 105, 0.25, 0.04, 1, 12),
        ),
        "barrier": (
            _MODEL,
            {"type": "barrier", **_BARRIER, **_CALL},
            references.down_and_out_call(100, 105, 90, 0.25, 0.04, 1),
        ),
        "strike switch": (
            _MODEL,
            {"type": "strike_switch", "option": "call", "maturity": 1, **_SWITCH},
            references.strike_switch_call(100, 0.25, 0.04, (0.5, 1), (105, 110, 120)),
        ),
        "exchange": (
            _PAIR,
            {"type": "basket", **_CALL, "strike": 0, "weights": [1, -1]},
            references.exchange_option([100, 96], [0.3, 0.2], 0.4, 1),
        ),
        "merton call": (
            _MODEL | _JUMPS | {"type": "merton_jump"},
            {"type": "vanilla", **_CALL},
            _merton_call(100, 0.25),
        ),
        "autocallable": (
            _MODEL,
            {"type": "autocallable", **_NOTE, **_BARRIERS},
            _autocallable(100, 0.25),
        ),
        "scripted autocallable": (_MODEL, _SCRIPTED_NOTE, _autocallable(100, 0.25)),
        "caplet": (
            {"type": "hull_white", "rate": 0.04, "mean_reversion": 0.1, "sigma": 0.01},
            {"type": "caplet", "option": "call", "strike": 0.045, "start": 2, "end": 2.5},
            references.hull_white_caplet(0.04, 0.1, 0.01, 0.045, 2, 2.5),
        ),
    }


def _price_cell(name: str, model: Json, product: Json, simulation: Json, truth: float) -> Cell:
    request = {"model": model, "product": product, "simulation": simulation}
    return Cell(name, "price", request, ("price",), truth)


def _slope(function: Callable[[float], float], at: float) -> float:
    return (function(at * 1.00001) - function(at * 0.99999)) / (0.00002 * at)


def _greek_cells() -> Iterator[Cell]:
    formulas: dict[str, Callable[[float, float], float]] = {
        "call": lambda spot, sigma: references.vanilla(1, spot, 105, sigma, 0.04, 1),
        "digital": lambda spot, sigma: references.digital_call(spot, 105, sigma, 0.04, 1),
        "merton call": _merton_call,
        "autocallable": _autocallable,
        "scripted autocallable": _autocallable,
    }
    others = [
        ("adjoint", "none"),
        ("likelihood_ratio", "antithetic"),
        ("likelihood_ratio", "control_variates"),
        ("finite_difference", "none"),
    ]
    for name, formula in formulas.items():
        model, product, _ = _products()[name]
        truths = {
            "greeks.delta": _slope(partial(formula, sigma=0.25), 100),
            "greeks.vega": _slope(partial(formula, 100), 0.25),
        }
        own = others if name in _WITH_EVERY_TECHNIQUE else others[:1] * ("script" in name)
        for method, technique in [("auto", "auto"), *own]:
            simulation = {"paths": 4000, "variance_reduction": TECHNIQUES[technique]}
            request = {"model": model, "product": product, "simulation": simulation}
            label = f"the {name}, {method}, {technique}, 4,000 paths"
            yield from cells_of(label, "greeks", request | {"method": method}, truths)


def _hedge_cells() -> Iterator[Cell]:
    model, product, _ = _products()["call"]
    request = {"model": model, "product": product, "rebalances": 4, "simulation": {"paths": 4000}}
    truths = {"error_std": references.hedging_error(100, 105, 0.25, 0.04, 4), "mean_error": 0.0}
    yield from cells_of("the call, auto, 4,000 paths", "hedge", request, truths)


def _expectation_cells() -> Iterator[Cell]:
    uniform, exponential = {"type": "uniform"}, {"type": "exponential", "rate": 1}
    for expression, variable, truth in (
        ("4 * (x ** 2 + y ** 2 < 1)", uniform, math.pi),
        ("x + y > 20", exponential, 21 * math.exp(-20)),
    ):
        request = {"variables": dict.fromkeys("xy", variable), "expression": expression}
        request |= {"simulation": {"paths": 4000}}
        yield from cells_of(f"{expression}, auto", "expectation", request, {"mean": truth})


def cells() -> Iterator[Cell]:
    yield from _hedge_cells()
    yield from _greek_cells()
    yield from common_factor_cells()
    yield from _expectation_cells()
    yield from loss_cells()
    yield from book_risk_cells()
    yield from counterparty_cells()
    yield from book_cva_cells()
    yield from book_option_cells()
    yield from price_cells()


def price_cells() -> Iterator[Cell]:
    for name, (model, product, truth) in _products().items():
        own = _FOR_SOME_PRODUCTS.get(name, {})
        for technique, option in (TECHNIQUES | own).items():
            if technique == "conditional" and name == "asian":
                continue
            if technique not in ("none", "auto", *own) and name not in _WITH_EVERY_TECHNIQUE:
                continue
            for size, simulation in (SIZES | (_LARGE if technique == "auto" else {})).items():
                chosen = simulation | {"variance_reduction": option}
                yield _price_cell(f"{name}, {technique}, {size}", model, product, chosen, truth)
    far = {"type": "vanilla", **_CALL, "strike": 400}
    for size, simulation in (SIZES | _LARGE).items():
        truth = references.vanilla(1, 100, 400, 0.25, 0.04, 1)
        yield _price_cell(f"far call, auto, {size}", _MODEL, far, simulation, truth)
