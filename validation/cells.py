"""The set-ups on which the error bars are calibrated. None has a scheme or exercise bias."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from scipy import stats

from validation import references

Json = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    name: str
    kind: str
    request: Json
    figure: tuple[str | int, ...]
    """Where the estimate stands in the result."""
    truth: float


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

TECHNIQUES: dict[str, Any] = {
    "none": "none",
    "auto": "auto",
    "antithetic": ["antithetic"],
    "control_variates": ["control_variates"],
    "moment_matching": ["moment_matching"],
    "weighted": ["weighted"],
    "conditional": ["conditional"],
    "stratified": ["stratified"],
    "stratified optimal": [{"type": "stratified", "allocation": "optimal"}],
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
_LARGE = {"131,072 paths": {"paths": 2**17}}
_WITH_EVERY_TECHNIQUE = ("call", "digital", "asian")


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
    }
    for name, formula in formulas.items():
        model, product, _ = _products()[name]
        truths = {
            "delta": _slope(partial(formula, sigma=0.25), 100),
            "vega": _slope(partial(formula, 100), 0.25),
        }
        for method, greek, technique in (
            ("auto", "delta", "auto"),
            ("auto", "vega", "auto"),
            ("adjoint", "vega", "none"),
            ("likelihood_ratio", "delta", "antithetic"),
            ("likelihood_ratio", "vega", "control_variates"),
            ("finite_difference", "delta", "none"),
        ):
            simulation = {"paths": 4000, "variance_reduction": TECHNIQUES[technique]}
            request = {"model": model, "product": product, "simulation": simulation}
            request |= {"greeks": [greek], "method": method}
            label = f"{greek} of the {name}, {method}, {technique}, 4,000 paths"
            yield Cell(label, "greeks", request, ("greeks", greek), truths[greek])


def _risk_cells() -> Iterator[Cell]:
    """A linear book, whose loss is normal or Student's t with a standard deviation of 100."""
    market = {
        "names": ["A", "B"],
        "spots": [100, 100],
        "volatilities": [0.6, 0.8],
        "correlation": 0,
    }
    book = {"positions": [{"asset": name, "quantity": 1} for name in "AB"], "horizon_days": 252}
    for name, fields, law in (
        ("normal", {}, stats.norm(scale=100)),
        ("student_t", {"degrees_of_freedom": 5}, stats.t(5, scale=100 * 0.6**0.5)),
    ):
        var = law.ppf(0.99)
        truths = {"var": var, "es": law.expect(lb=var) / 0.01, "tail_probabilities": law.sf(250)}
        for technique, paths in (("auto", 4000), ("none", 30_000)):
            request = book | {"market": market | fields | {"type": name, "shocks": "linear"}}
            request |= {
                "loss_thresholds": [250],
                "simulation": {"paths": paths, "variance_reduction": technique},
            }
            for figure, truth in truths.items():
                yield Cell(
                    f"{figure}, {name}, {technique}, {paths:,} paths",
                    "var",
                    request,
                    (figure, 0),
                    truth,
                )
    event = {"type": "quadratic_form", "linear": [1], "threshold": 25}
    request = {"event": event, "simulation": {"paths": 4000}}
    yield Cell("P(Z ≥ 25), auto, 4,000 paths", "tail", request, ("probability",), stats.norm.sf(25))


def _credit_cells() -> Iterator[Cell]:
    pool = {
        "names": [{"count": 50, "hazard": 0.01}],
        "dependence": {"type": "gaussian", "correlation": 0.3},
    }
    pool["simulation"] = {"paths": 4000}
    truth = references.default_counts(50, -math.expm1(-0.01), 0.3)[30:].sum()
    request = pool | {"loss_thresholds": [18]}
    yield Cell(
        "credit tail, auto, 4,000 paths", "credit-loss", request, ("tail_probabilities", 0), truth
    )
    layers = [(0.0, 0.03), (0.15, 0.3)]
    request = pool | {
        "rate": 0.05,
        "maturity": 5,
        "tranches": [{"attachment": a, "detachment": b} for a, b in layers],
    }
    for place, layer in enumerate(layers):
        truth = references.tranche_spread(50, 0.01, 0.3, 0.05, 5, *layer)
        name = f"spread of the tranche from {layer[0]:.0%}, auto, 4,000 paths"
        yield Cell(name, "cdo", request, ("tranches", place, "par_spread"), truth)


def cells() -> Iterator[Cell]:
    yield from _greek_cells()
    yield from _risk_cells()
    yield from _credit_cells()
    yield from _price_cells()


def _price_cells() -> Iterator[Cell]:
    for name, (model, product, truth) in _products().items():
        for technique, option in TECHNIQUES.items():
            if technique == "conditional" and name == "asian":
                continue
            if technique not in ("none", "auto") and name not in _WITH_EVERY_TECHNIQUE:
                continue
            for size, simulation in (SIZES | (_LARGE if technique == "auto" else {})).items():
                chosen = simulation | {"variance_reduction": option}
                yield _price_cell(f"{name}, {technique}, {size}", model, product, chosen, truth)
    far = {"type": "vanilla", **_CALL, "strike": 400}
    for size, simulation in (SIZES | _LARGE).items():
        truth = references.vanilla(1, 100, 400, 0.25, 0.04, 1)
        yield _price_cell(f"far call, auto, {size}", _MODEL, far, simulation, truth)
