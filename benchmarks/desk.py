"""Twelve requests that desks send, each run to its error, beside the release."""

import statistics
import time
from dataclasses import dataclass

from benchmarks.harness import Json, heading, row, service, shown, succeed, times
from benchmarks.release import released_service
from benchmarks.workloads import HESTON
from tests.support.service import Service

_SEEDS = range(1, 6)
"""A run stops where its error first meets the target, so its time varies with the seed. The median
also leaves out a run on a worker process that had yet to load its kernels."""

_BLACK_SCHOLES = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04}
_HESTON = HESTON["model"]
_LOCAL_VOLATILITY = {
    "type": "local_volatility",
    "spot": 100,
    "rate": 0.03,
    "surface": {
        "times": [0.25, 1, 3],
        "levels": [50, 80, 100, 120, 160],
        "volatilities": [
            [0.45, 0.3, 0.2, 0.17, 0.2],
            [0.38, 0.27, 0.21, 0.18, 0.19],
            [0.32, 0.25, 0.22, 0.2, 0.19],
        ],
    },
}
_LMM = {
    "type": "lmm",
    "accrual": 0.5,
    "forwards": [0.03] * 40,
    "volatilities": 0.25,
    "correlation_decay": 0.1,
    "factors": 3,
}

_CALL = {"type": "vanilla", "option": "call", "strike": 100, "maturity": 1}
_ASIAN = _CALL | {"type": "asian"}
_BARRIER = _CALL | {"type": "barrier", "barrier": 130, "direction": "up", "knock": "out"}
_AMERICAN_PUT = _CALL | {"option": "put", "exercise": "american"}
_BERMUDAN_SWAPTION = {
    "type": "swaption",
    "side": "payer",
    "fixed_rate": 0.03,
    "start": 1,
    "maturity": 10,
    "exercise": list(range(1, 10)),
}

_AUTOCALLABLE = {
    "model": {
        "type": "multi_black_scholes",
        "spots": [100, 48, 210],
        "volatilities": [0.25, 0.3, 0.22],
        "correlation": 0.6,
        "rate": 0.03,
    },
    "product": {
        "type": "autocallable",
        "maturity": 3,
        "observations": 12,
        "initial_levels": [100, 50, 200],
        "autocall_barrier": 1.0,
        "coupon_barrier": 0.7,
        "coupon": 0.025,
        "memory": True,
        "knock_in_barrier": 0.6,
        "notional": 1000,
    },
}
_TRANCHES = {
    "names": [{"count": 125, "hazard": 0.01}],
    "dependence": {"type": "gaussian", "correlation": 0.3},
    "rate": 0.03,
    "maturity": 5,
    "tranches": [
        {"attachment": low, "detachment": high}
        for low, high in ((0, 0.03), (0.03, 0.07), (0.07, 0.15), (0.15, 1))
    ],
}
_CVA = {
    "model": {"type": "hull_white", "rate": 0.03, "mean_reversion": 0.03, "sigma": 0.01},
    "trades": [{"product": _BERMUDAN_SWAPTION}],
    "grid": 40,
    "counterparty": {"hazard": 0.02},
    "sensitivities": True,
}


@dataclass(frozen=True)
class _Workload:
    name: str
    relative_error: float
    request: Json
    kind: str = "price"

    def run(self, server: Service, seed: int) -> tuple[float, Json]:
        """The seconds to the target, and the figure that it applies to."""
        simulation = {"target": {"relative_error": self.relative_error}, "seed": seed}
        began = time.perf_counter()
        job = succeed(server, self.kind, self.request | {"simulation": simulation})
        seconds, headline = time.perf_counter() - began, job["diagnostics"]["convergence"][-1]
        if headline["std_error"] > self.relative_error * abs(headline["value"]):
            raise RuntimeError(f"{self.name} stopped short of its target")
        return seconds, headline


def _price(name: str, relative_error: float, model: Json, product: Json) -> _Workload:
    return _Workload(name, relative_error, {"model": model, "product": product})


WORKLOADS = (
    _price("Daily Asian", 5e-5, _BLACK_SCHOLES, _ASIAN | {"fixings": 252}),
    _Workload("Autocallable", 4e-5, _AUTOCALLABLE),
    _Workload(
        "Its Greeks", 0.025, _AUTOCALLABLE | {"greeks": ["delta", "gamma", "vega"]}, "greeks"
    ),
    _price("Daily barrier", 7e-4, _BLACK_SCHOLES, _BARRIER | {"monitoring": 252}),
    _price("Barrier under Heston", 1.2e-3, _HESTON, _BARRIER),
    _price("Barrier under local volatility", 1e-3, _LOCAL_VOLATILITY, _BARRIER),
    _price("Asian under Heston", 1.5e-4, _HESTON, _ASIAN | {"fixings": 12}),
    _price("Five-year call under Heston", 7e-4, _HESTON, _CALL | {"maturity": 5}),
    _price("American put under Heston", 3e-4, _HESTON, _AMERICAN_PUT),
    _price("Bermudan swaption under the LMM", 1.2e-4, _LMM, _BERMUDAN_SWAPTION),
    _Workload("Index tranches", 2e-4, _TRANCHES, "cdo"),
    _Workload("CVA of a Bermudan, with sensitivities", 8e-4, _CVA, "cva"),
)


def desk() -> None:
    columns = "Request", "Relative error", "mcrisk", "Answer", "The release", "Its answer", "Ratio"
    heading(f"Time to an accuracy, one core, median of {len(_SEEDS)} seeds", *columns)
    ratios = []
    with service() as today, released_service() as release:
        for workload in WORKLOADS:
            # They take turns, and seed 0 warms each up.
            runs = [[workload.run(s, seed) for s in (today, release)] for seed in (0, *_SEEDS)][1:]
            ours, theirs = (statistics.median(turn[side][0] for turn in runs) for side in (0, 1))
            (_, answer), (_, released) = runs[0]
            ratios.append(theirs / ours)
            found = f"{1e3 * ours:.0f} ms", shown(answer), f"{1e3 * theirs:.0f} ms", shown(released)
            row(workload.name, f"{100 * workload.relative_error:g}%", *found, times(ratios[-1]))
    row("Geometric mean", "", "", "", "", "", times(statistics.geometric_mean(ratios)))
