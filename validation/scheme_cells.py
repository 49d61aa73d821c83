"""Calibration set-ups whose result may be biased: each model's schemes, and early exercise.

The truths are those of the continuous model, so a bias shows as a loss of coverage.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

from mcrisk.models import AnyModel
from validation import american, references
from validation.catalogue import MODELS
from validation.cell import Cell, Json
from validation.finite_differences import hyperbolic_bond, option_value
from validation.heston_cells import heston_cells

_SIMULATION = {"paths": 2000}
_SCHEME_SEEDS, _EXERCISE_SEEDS = 200, 100  # these runs are slower than the others
_EXERCISE_REQUESTS = 8  # one of each sort that `american.ordinary_cells` draws
_PRICE_ACCURACY, _GREEK_ACCURACY = 1e-4, 1e-3  # of the references for early exercise
_CALL = {"type": "vanilla", "option": "call", "strike": 105, "maturity": 1}
_BARRIER = _CALL | {"type": "barrier", "barrier": 90, "direction": "down", "knock": "out"}
_CAPLET = {"type": "caplet", "option": "call", "strike": 0.04, "start": 2, "end": 2.5}
_REVERTING = {"r0": 0.03, "kappa": 0.4, "theta": 0.05}
_BY_FINITE_DIFFERENCES = ("local_volatility", "cev", "heston", "sabr")


def _known_prices() -> Iterator[tuple[Json, Json, float]]:
    """For each kind of step: a model, a product and its true price."""
    model: Json = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04}
    yield model, _CALL, references.vanilla(1, 100, 105, 0.25, 0.04, 1)
    for name in _BY_FINITE_DIFFERENCES:
        yield MODELS[name], _CALL, option_value(MODELS[name], _CALL)
    model = {"type": "hull_white", "rate": 0.04, "mean_reversion": 0.1, "sigma": 0.01}
    yield model, _CAPLET, references.hull_white_caplet(0.04, 0.1, 0.01, 0.04, 2, 2.5)
    model = {"type": "cir", "sigma": 0.12} | _REVERTING
    yield model, _CAPLET, references.cir_caplet(0.03, 0.4, 0.05, 0.12, 0.04, 2, 2.5)
    model = {"type": "hyperbolic", "sigma": 0.03, "scale": 0.02} | _REVERTING
    yield model, {"type": "zero_coupon_bond", "maturity": 2}, hyperbolic_bond(model, 2)
    model = {"type": "lmm", "accrual": 0.5, "forwards": [0.04] * 5, "volatilities": 0.25}
    yield model, _CAPLET, 0.5 * references.black(1, 0.04, 0.04, 0.25**2 * 2) / 1.02**5


def _cell(name: str, model: Json, product: Json, truth: float, **simulation: object) -> Cell:
    request = {"model": model, "product": product, "simulation": _SIMULATION | simulation}
    return Cell(name, "price", request, ("price",), truth, seeds=_SCHEME_SEEDS, group="schemes")


def scheme_cells() -> Iterator[Cell]:
    """Every scheme on its default steps, and a continuous barrier under each stepped model."""
    models = get_args(get_args(AnyModel)[0])
    schemes = {get_args(m.model_fields["type"].annotation)[0]: m.schemes for m in models}
    for model, product, truth in _known_prices():
        for scheme in schemes[model["type"]]:
            name = f"{model['type']} {product['type']}, {scheme.name}"
            yield _cell(name, model, product, truth, scheme=scheme.name)
    for name in _BY_FINITE_DIFFERENCES:
        yield _cell(f"{name} barrier", MODELS[name], _BARRIER, option_value(MODELS[name], _BARRIER))
    for name in ("cev", "heston"):
        yield _malliavin_vega(MODELS[name])
    yield from heston_cells()
    name, model = "heston vanilla, in single precision", MODELS["heston"]
    long_and_plain = {"paths": 2**19, "variance_reduction": "none"}
    yield _cell(name, model, _CALL, option_value(model, _CALL), **long_and_plain)


def _malliavin_vega(model: Json) -> Cell:
    def value(move: float) -> float:
        if model["type"] == "heston":
            return option_value(model | {"v0": (model["v0"] ** 0.5 + move) ** 2}, _CALL)
        return option_value(model | {"sigma": model["sigma"] + move}, _CALL)

    request = {"model": model, "product": _CALL, "greeks": ["vega"], "method": "malliavin"}
    return Cell(
        f"{model['type']} vanilla, Malliavin's vega",
        "greeks",
        request | {"simulation": _SIMULATION},
        ("greeks", "vega"),
        (value(0.01) - value(-0.01)) / 0.02,
        seeds=_SCHEME_SEEDS,
        group="schemes",
    )


def exercise_cells() -> Iterator[Cell]:
    """Prices and Greeks of American and Bermudan options."""
    for cell in (*american.ordinary_cells(_EXERCISE_REQUESTS), *american.controlled_cells()):
        yield replace(
            cell,
            request={"simulation": _SIMULATION} | cell.request,
            accuracy=_PRICE_ACCURACY if cell.kind == "price" else _GREEK_ACCURACY,
            seeds=_EXERCISE_SEEDS,
            group="exercise",
        )
