"""Credit portfolios: time against size, `auto` against plain sampling, and correlation Greeks."""

from functools import partial
from itertools import pairwise

import numpy as np

import mcrisk
from benchmarks import workloads
from benchmarks.harness import (
    Json,
    best_seconds,
    heading,
    peak_megabytes,
    ratio_heading,
    row,
    service,
    succeed,
    times,
)

_TERMS = {"rate": 0.03, "maturity": 5}
_SEEDS = range(8)


def basket(size: int) -> Json:
    """The second default among names in sectors of ten, with a whole correlation matrix."""
    sectors = np.arange(size) // 10
    matrix = np.where(np.eye(size), 1.0, np.where(np.equal.outer(sectors, sectors), 0.5, 0.25))
    return _TERMS | {
        "names": [{"hazard": 0.01 + 0.01 * i / size} for i in range(size)],
        "dependence": {"type": "gaussian", "correlation": matrix.tolist()},
        "rank": 2,
        "spread": 0.01,
        "simulation": {"paths": 2**20, "seed": 1},
    }


def credit_portfolios() -> None:
    ratio_heading("Credit portfolios, one core")
    simulation = {"simulation": {"paths": 2**14, "seed": 1}}
    books = [workloads.loan_book(size) | simulation for size in (1000, 10_000)]
    swaps = [basket(50) | {"sensitivities": wanted} for wanted in (False, True)]
    with service() as server:
        small, large = best_seconds(
            *(partial(succeed, server, "credit-loss", book) for book in books), rounds=3
        )
        row(
            "Loss of 10,000 names on ten factors, 16,384 paths",
            f"{large:.1f} s, {peak_megabytes(server):.0f} MB",
            f"1,000 names, {small:.2f} s",
            times(large / small),
        )
        price, greeks = best_seconds(
            *(partial(succeed, server, "basket-default", swap) for swap in swaps), rounds=3
        )
        result = succeed(server, "basket-default", swaps[1])["result"]
    matrix = result["sensitivities"]["par_spread"]["correlation"]
    pairs = [pair for i, pairs in enumerate(matrix) for pair in pairs[:i]]
    error = np.median([pair["std_error"] / abs(pair["value"]) for pair in pairs])
    row(
        f"A basket of 50 names with all {len(pairs):,} correlation Greeks, 2²⁰ paths",
        f"{greeks:.2f} s, median error {error:.1%}",
        f"its price alone, {price:.2f} s",
        times(greeks / price),
    )


def _spread_variances(request: Json, techniques: str) -> np.ndarray:
    """By tranche, averaged over some seeds, since one run's error is itself uncertain."""
    simulations = [{"paths": 2**15, "seed": s, "variance_reduction": techniques} for s in _SEEDS]
    jobs = [mcrisk.run("cdo", request | {"simulation": simulation}) for simulation in simulations]
    errors = [[t["par_spread"]["std_error"] for t in job["result"]["tranches"]] for job in jobs]
    return np.square(errors).mean(axis=0)


def tranches() -> None:
    layers = list(pairwise([0, 0.03, 0.07, 0.15, 1]))[::-1]
    titles = [f"{low:.0%} to {high:.0%}" for low, high in layers]
    heading("Variance factors under auto, for tranches of 125 names together", "Pool", *titles)
    for correlation in (0.15, 0.3, 0.6):
        request = _TERMS | {
            "names": [{"count": 125, "hazard": 0.01}],
            "dependence": {"type": "gaussian", "correlation": correlation},
            "tranches": [{"attachment": low, "detachment": high} for low, high in layers],
        }
        factors = _spread_variances(request, "none") / _spread_variances(request, "auto")
        row(f"Correlation {correlation}", *map(times, factors))
