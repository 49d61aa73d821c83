"""Calibration set-ups for a book's stress test and VaR.

A historical figure's interval is for the distribution from which its days came, so each run has a
history of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from validation import references
from validation.cell import Cell, Json, cells_of

_AS_OF, _MATURITY, _RATE, _SIGMA = "2026-12-21", "2027-12-21", 0.04, 0.25
_QUOTES = {"zero/USD-SOFR/1Y": _RATE, "equity/USD/A": 100, "equity/USD/B": 100, "vol/A": _SIGMA}
_MARKET = {"market": {"as_of": _AS_OF, "quotes": _QUOTES}}
_SHARES = [{"id": name, "type": "equity", "underlying": name} for name in "AB"]
_DAILY, _DECAY = 0.01, 0.94


def _stress_cells() -> Iterator[Cell]:
    call = {"underlying": "A", "option": "call", "strike": 105, "maturity": _MATURITY}
    barrier = {"id": "barrier", "type": "barrier", "barrier": 90, "direction": "down"}
    shifts = [{"quotes": "equity/*", "multiply": 0.95}, {"quotes": "vol/A", "add": 0.05}]
    request = _MARKET | {"trades": [call | barrier | {"knock": "out"}]}
    request |= {"scenarios": [{"name": "fall", "shifts": shifts}]}
    before = references.down_and_out_call(100, 105, 90, _SIGMA, _RATE, 1)
    after = references.down_and_out_call(95, 105, 90, _SIGMA + 0.05, _RATE, 1)
    for technique in ("auto", "none"):
        simulation = {"simulation": {"paths": 4000, "variance_reduction": technique}}
        truths = {"value": before, "scenarios.fall.pnl": after - before}
        name = f"a barrier, {technique}, 4,000 paths"
        yield from cells_of(name, "book-stress", request | simulation, truths)


def _history(changes: np.ndarray) -> Json:
    """Of A, or of A and B, from `[share, day]` log returns."""
    prices = 100 * np.exp(np.cumsum(np.pad(changes, ((0, 0), (1, 0))), axis=1))
    dates = np.busday_offset(_AS_OF, np.arange(-changes.shape[1], 1)).astype(str).tolist()
    return {"history": {"dates": dates, "values": dict(zip("AB", prices.tolist(), strict=False))}}


def _normal_days(shares: int, days: int, seed: int) -> Json:
    return _history(_DAILY * np.random.default_rng(seed).standard_normal((shares, days)))


def _clustered_days(days: int, seed: int) -> Json:
    """Their variance follows the filter's own recursion, and ends at the usual day's."""
    normals = np.random.default_rng(seed).standard_normal(days)
    variances = np.cumprod(np.append(1.0, _DECAY + (1 - _DECAY) * normals**2))
    return _history(_DAILY * np.sqrt(variances[:-1] / variances[-1]) * normals[None])


def _one_share(mean: float, deviation: float, level: float) -> dict[str, float]:
    """VaR and ES of one share of 100, whose log return is normal."""
    edge = stats.norm.ppf(1 - level)
    growth = math.exp(mean + deviation**2 / 2) * stats.norm.cdf(edge - deviation) / (1 - level)
    return {"var.0": -100 * math.expm1(mean + deviation * edge), "es.0": 100 * (1 - growth)}


def _historical_cells() -> Iterator[Cell]:
    one = _MARKET | {"trades": _SHARES[:1]}
    for name, fields, draw, truths in (
        ("500 days", {}, partial(_normal_days, 1, 500), _one_share(0, _DAILY, 0.99)),
        (
            "500 overlapping weeks at 97.5%",
            {"horizon_days": 5, "levels": [0.975]},
            partial(_normal_days, 1, 504),
            _one_share(0, _DAILY * 5**0.5, 0.975),
        ),
    ):
        for cell in cells_of(name, "book-var", one | fields, truths):
            yield replace(cell, is_discrete=True, fields_by_seed=draw)
    # Only a variance that stays in range can be stored as prices, which bounds the days.
    filtered = one | {"method": "filtered", "window": 250, "levels": [0.95]}
    for cell in cells_of("250 filtered days", "book-var", filtered, _one_share(0, _DAILY, 0.95)):
        yield replace(cell, is_discrete=True, fields_by_seed=partial(_clustered_days, 250))
    # Two independent shares lose what one does at their mean return, to 1 part in 500.
    share = _one_share(_DAILY**2 / 4, _DAILY / 2**0.5, 0.99)["es.0"]
    both = _MARKET | {"trades": _SHARES}
    for cell in cells_of("two shares, 500 days", "book-var", both, {"contributions.A": share}):
        yield replace(cell, accuracy=2e-3, fields_by_seed=partial(_normal_days, 2, 500))


def _monte_carlo_cells() -> Iterator[Cell]:
    history = _normal_days(1, 100, 0)
    returns = np.diff(np.log(history["history"]["values"]["A"]))
    request = _MARKET | history | {"trades": _SHARES[:1], "window": 100, "method": "monte_carlo"}
    request |= {"marginals": "normal", "simulation": {"paths": 4000}}
    truths = _one_share(returns.mean(), returns.std(ddof=1), 0.99)
    yield from cells_of("a normal fit, auto, 4,000 paths", "book-var", request, truths)


def book_risk_cells() -> Iterator[Cell]:
    yield from _stress_cells()
    yield from _historical_cells()
    yield from _monte_carlo_cells()
