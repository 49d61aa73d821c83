"""Calibration set-ups for market risk, rare events and credit."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from validation import references
from validation.cell import Cell, Json, cells_of

_SIZE = {"simulation": {"paths": 4000}}
_AUTO = "auto, 4,000 paths"
_SPREAD_ACCURACY = 1e-5  # of the quadrature over time behind a tranche's true spread


def _linear_book_cells() -> Iterator[Cell]:
    """The loss is normal or Student's t, with a standard deviation of 100."""
    market = {
        "names": ["A", "B"],
        "spots": [100, 100],
        "volatilities": [0.6, 0.8],
        "correlation": 0,
        "shocks": "linear",
    }
    book: Json = {"positions": [{"asset": name, "quantity": 1} for name in "AB"]}
    book |= {"horizon_days": 252, "loss_thresholds": [250]}
    for name, fields, law in (
        ("normal", {}, stats.norm(scale=100)),
        ("student_t", {"degrees_of_freedom": 5}, stats.t(5, scale=100 * 0.6**0.5)),
    ):
        var = law.ppf(0.99)
        es = law.expect(lb=var) / 0.01
        truths = {"var.0": var, "es.0": es, "tail_probabilities.0": law.sf(250)}
        truths["contributions.0"] = 0.6**2 * es
        for technique, paths in (("auto", 4000), ("none", 30_000)):
            request = book | {"market": market | fields | {"type": name}}
            request |= {"simulation": {"paths": paths, "variance_reduction": technique}}
            yield from cells_of(
                f"a {name} book, {technique}, {paths:,} paths", "var", request, truths
            )


def _option_book_cells() -> Iterator[Cell]:
    """A sold put, whose loss falls as the one return rises."""
    market = {"type": "normal", "names": ["A"], "spots": [100], "volatilities": [0.25]}
    put = {"type": "vanilla", "option": "put", "strike": 95, "maturity": 1}
    request = {
        "market": market | {"correlation": 0, "rate": 0.04},
        "positions": [{"asset": "A", "quantity": -1, "product": put}],
        "horizon_days": 63,
        "loss_thresholds": [40],  # far beyond VaR, so that the sampling has two goals
    }

    def loss(z: float) -> float:
        later = references.vanilla(-1, 100 * math.exp(0.125 * z), 95, 0.25, 0.04, 0.75)
        return later - references.vanilla(-1, 100, 95, 0.25, 0.04, 1)

    edge = stats.norm.ppf(0.01)
    truths = {"var.0": loss(edge), "es.0": stats.norm.expect(loss, lb=-12, ub=edge) / 0.01}
    yield from cells_of(f"a sold put, {_AUTO}", "var", request | _SIZE, truths)


def _tail_cells() -> Iterator[Cell]:
    form = {"type": "quadratic_form", "linear": [1], "threshold": 25}
    term = {"type": "gamma", "shape": 2, "rate": 1}
    gammas = {"type": "sum", "count": 10, "term": term, "threshold": 60}
    claim = {"type": "exponential", "rate": 1}
    ruin = {"type": "ruin", "reserve": 20, "premium_rate": 1.5, "claim_rate": 1, "claim": claim}
    beyond = stats.gamma(20).sf(60)
    for name, event, probability, mean in (
        ("Z ≥ 25", form, stats.norm.sf(25), stats.norm.pdf(25) / stats.norm.sf(25)),
        ("a sum of gammas", gammas, beyond, 20 * stats.gamma(21).sf(60) / beyond),
        ("ruin", ruin, math.exp(-20 / 3) / 1.5, 1.0),
    ):
        truths = {"probability": probability, "conditional_mean": mean}
        yield from cells_of(f"{name}, {_AUTO}", "tail", {"event": event} | _SIZE, truths)


def _credit_cells() -> Iterator[Cell]:
    terms = {"rate": 0.05, "maturity": 5}
    swap, truth = terms | {"hazard": 0.02, "spread": 0.01}, references.cds_spread(0.02, 0.05)
    yield Cell("par_spread, auto, exact", "cds", swap, ("par_spread",), truth, is_discrete=True)

    def pool(count: int) -> Json:
        dependence = {"type": "gaussian", "correlation": 0.3}
        return {"names": [{"count": count, "hazard": 0.01}], "dependence": dependence} | _SIZE

    law, losses = references.default_counts(50, -math.expm1(-0.01), 0.3), 0.6 * np.arange(51)
    var = losses[np.searchsorted(law.cumsum(), 0.99)]
    truths = {
        "tail_probabilities.0": law[30:].sum(),
        "var.0": var,
        "es.0": var + law @ (losses - var).clip(0) / 0.01,
        "expected_loss": law @ losses,
    }
    request = pool(50) | {"loss_thresholds": [18]}
    for cell in cells_of(f"50 names, {_AUTO}", "credit-loss", request, truths):
        yield replace(cell, is_discrete=cell.figure[0] in ("var", "expected_loss"))

    layers = [(0.0, 0.03), (0.15, 0.3)]
    request = (
        pool(50) | terms | {"tranches": [{"attachment": a, "detachment": b} for a, b in layers]}
    )
    truths = {
        f"tranches.{place}.par_spread": references.tranche_spread(50, 0.01, 0.3, 0.05, 5, *layer)
        for place, layer in enumerate(layers)
    }
    yield from cells_of(f"50 names, {_AUTO}", "cdo", request, truths)

    for rank in (1, 4):
        request = pool(10) | terms | {"rank": rank, "spread": 0.01}
        truths = {"par_spread": references.basket_spread(10, 0.01, 0.3, 0.05, 5, rank)}
        yield from cells_of(f"default {rank} of 10, {_AUTO}", "basket-default", request, truths)

    layers = [(0.0, 0.03), (0.03, 0.07), (0.4, 1.0)]
    tranches = [{"attachment": a, "detachment": b} for a, b in layers]
    truths = {
        f"tranches.{place}.par_spread": references.tranche_spread(50, 0.01, 0.3, 0.05, 5, *layer)
        for place, layer in enumerate(layers)
    }
    request = pool(50) | terms | {"tranches": tranches}
    yield from cells_of(f"junior beside senior, {_AUTO}", "cdo", request, truths)
    for name, simulation in (
        ("drawn defaults", {"paths": 4000, "variance_reduction": ["importance", "sobol"]}),
        ("a target", {"target": {"relative_error": 5e-4}}),
    ):
        sized = request | {"simulation": simulation}
        for cell in cells_of(f"junior beside senior, {name}", "cdo", sized, truths):
            yield replace(cell, accuracy=_SPREAD_ACCURACY)

    truths = {"tail_probabilities.0": law[30:].sum(), "tail_probabilities.1": law[1:].sum()}
    request = pool(50) | {"loss_thresholds": [18, 0.6]}
    yield from cells_of(f"near beside far, {_AUTO}", "credit-loss", request, truths)

    def slope(hazard: float, correlation: float) -> float:
        up, down = (
            references.basket_spread(10, 0.01 + step * hazard, 0.3 + step * correlation, 0.05, 5, 2)
            for step in (1e-5, -1e-5)
        )
        return (up - down) / 2e-5

    matrix = {"type": "gaussian", "correlation": np.where(np.eye(10), 1.0, 0.3).tolist()}
    request = pool(10) | terms | {"rank": 2, "spread": 0.01, "sensitivities": True}
    truths = {
        "sensitivities.par_spread.hazards.0": slope(1, 0),
        "sensitivities.par_spread.correlation.0.1": slope(0, 1) / 45,  # the pairs are alike
    }
    request |= {"dependence": matrix}
    yield from cells_of(f"default 2 of 10, {_AUTO}", "basket-default", request, truths)


def loss_cells() -> Iterator[Cell]:
    yield from _linear_book_cells()
    yield from _option_book_cells()
    yield from _tail_cells()
    yield from _credit_cells()
