"""Payoffs on two assets whose common factor is integrated out, against quadrature."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, owens_t

from validation.cell import Cell, Json, cells_of

RATE, CORRELATION = 0.04, 0.4
MODEL: Json = {
    "type": "multi_black_scholes",
    "spots": [100, 48],
    "volatilities": [0.3, 0.2],
    "correlation": CORRELATION,
    "rate": RATE,
}
NOTE: Json = {
    "type": "autocallable",
    "maturity": 2,
    "observations": 2,
    "initial_levels": [104, 50],
    "coupon_barrier": 0.85,
    "coupon": 0.06,
    "memory": True,
    "knock_in_barrier": 0.7,
}
DIGITAL: Json = {
    "type": "script",
    "maturity": 1,
    "events": [{"times": [1], "code": "pay(min(spot(0) / 104, spot(1) / 50) > 0.85)"}],
}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _both_below(x: np.ndarray, y: np.ndarray, correlation: float) -> np.ndarray:
    """The bivariate normal distribution function, by Owen's (1956) T."""
    root = np.sqrt(1 - correlation**2)
    wedges = owens_t(x, (y / x - correlation) / root) + owens_t(y, (x / y - correlation) / root)
    return np.asarray(0.5 * (ndtr(x) + ndtr(y) - (x * y < 0)) - wedges)


def worst_above(logs: Sequence[np.ndarray], sigmas: Sequence[float], level: float) -> np.ndarray:
    """The chance that both of two log prices end a year above the level's."""
    x, y = ((log - np.log(level) + RATE) / s - s / 2 for log, s in zip(logs, sigmas, strict=True))
    return _both_below(x, y, CORRELATION)


def worst_if_below(logs: Sequence[np.ndarray], sigmas: Sequence[float], level: float) -> np.ndarray:
    """The mean of the worse price in a year if it is below the level, and else of 0: for each
    asset its forward, times the chance under its own measure that it is both (Stulz, 1982)."""
    spread = np.sqrt(sigmas[0] ** 2 + sigmas[1] ** 2 - 2 * CORRELATION * sigmas[0] * sigmas[1])
    terms = []
    for own, other in ((0, 1), (1, 0)):
        below = (np.log(level) - logs[own] - RATE) / sigmas[own] - sigmas[own] / 2
        worse = (logs[other] - logs[own]) / spread - spread / 2
        link = (sigmas[own] - CORRELATION * sigmas[other]) / spread
        terms.append(np.exp(logs[own] + RATE) * _both_below(below, worse, link))
    return np.asarray(sum(terms))


def note_value(spots: Sequence[float], sigmas: Sequence[float]) -> float:
    """Of `NOTE`: the second year in closed form, integrated over the first between its barriers."""
    edges = np.log([0.02, 0.4, 0.85, 1.0, 2.0, 20.0])
    points = np.concatenate([(a + b + (b - a) * _NODES) / 2 for a, b in pairwise(edges)])
    weights = np.concatenate([(b - a) / 2 * _WEIGHTS for a, b in pairwise(edges)])
    logs = np.meshgrid(points, points)
    x, y = (
        (log - np.log(spot / level) - RATE) / sigma + sigma / 2
        for log, spot, level, sigma in zip(logs, spots, NOTE["initial_levels"], sigmas, strict=True)
    )
    rest = 1 - CORRELATION**2
    density = np.exp(-(x * x - 2 * CORRELATION * x * y + y * y) / (2 * rest))
    density /= 2 * np.pi * np.sqrt(rest) * np.prod(sigmas)
    worst = np.exp(np.minimum(*logs))
    later = 0.06 * (1 + (worst < 0.85)) * worst_above(logs, sigmas, 0.85)
    later += worst_above(logs, sigmas, 0.7) + worst_if_below(logs, sigmas, 0.7)
    paid = 0.06 * (worst >= 0.85) + np.where(worst >= 1, 1.0, np.exp(-RATE) * later)
    return float(np.exp(-RATE) * weights @ (paid * density) @ weights)


def digital_value(spots: Sequence[float], sigmas: Sequence[float]) -> float:
    """Of `DIGITAL`."""
    logs = np.log(np.divide(spots, NOTE["initial_levels"]))
    return float(np.exp(-RATE) * worst_above(logs, sigmas, 0.85))


def truths_of(value: Callable[[Sequence[float], Sequence[float]], float]) -> dict[str, float]:
    """The price, and each asset's delta, gamma and vega, by their paths in a result."""
    spots, sigmas = np.array(MODEL["spots"]), np.array(MODEL["volatilities"])
    truths = {"price": value(spots, sigmas)}
    for asset, unit in enumerate(np.eye(2)):
        up, down = (value(spots + bump * unit, sigmas) for bump in (0.01, -0.01))
        wide, narrow = (value(spots, sigmas + bump * unit) for bump in (1e-5, -1e-5))
        truths[f"greeks.delta.{asset}"] = (up - down) / 0.02
        truths[f"greeks.gamma.{asset}"] = (up - 2 * truths["price"] + down) / 1e-4
        truths[f"greeks.vega.{asset}"] = (wide - narrow) / 2e-5
    return truths


def common_factor_cells() -> Iterator[Cell]:
    for name, product, value, errors in (
        ("autocallable", NOTE, note_value, (3e-5, 3e-3)),
        ("digital", DIGITAL, digital_value, (1e-5, 2e-3)),
    ):
        truths, request = truths_of(value), {"model": MODEL, "product": product}
        figures = {"price": {"price": truths["price"]}, "greeks": truths}
        for (kind, checked), error in zip(figures.items(), errors, strict=True):
            fields = {"greeks": ["delta", "gamma", "vega"]} if kind == "greeks" else {}
            for size, simulation in (
                ("4,000 paths", {"paths": 4000}),
                (f"target {error:g}", {"target": {"relative_error": error}}),
            ):
                label = f"the worst-of {name}'s {kind}, auto, {size}"
                yield from cells_of(
                    label, kind, request | fields | {"simulation": simulation}, checked
                )
