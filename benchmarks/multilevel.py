"""What multilevel Monte Carlo gains where `auto` takes it, and loses where it does not."""

import statistics
import time

import mcrisk
from benchmarks.harness import Json, heading, row, times
from benchmarks.workloads import HESTON

_SEEDS = range(1, 4)
_CEV = {"type": "cev", "spot": 100, "sigma": 2.5, "beta": 0.5, "rate": 0.03}
_SABR = {"type": "sabr", "forward": 100, "alpha": 2.5, "beta": 0.5, "nu": 0.4, "rho": -0.3}
_CIR = {"type": "cir", "r0": 0.03, "kappa": 0.4, "theta": 0.05, "sigma": 0.12}
_CALL = {"type": "vanilla", "option": "call", "strike": 100, "maturity": 1}
_ASIAN = _CALL | {"type": "asian", "fixings": 12}
_CAP = {
    "type": "cap",
    "option": "call",
    "strike": 0.04,
    "start": 1,
    "end": 5,
    "payments_per_year": 2,
}

_CASES: dict[str, tuple[Json, Json, float, Json]] = {
    "Asian under CEV": (_CEV, _ASIAN, 2e-5, {"scheme": "milstein", "steps_per_year": 1000}),
    "Call under SABR": (_SABR | {"rate": 0.03}, _CALL, 1e-4, {"steps_per_year": 1000}),
    "Cap under CIR": (_CIR, _CAP, 5e-5, {"scheme": "euler", "steps_per_year": 250}),
    "Asian under Heston": (HESTON["model"], _ASIAN, 3e-5, {"steps_per_year": 1000}),
}


def _run(request: Json, simulation: Json) -> tuple[float, Json]:
    """The mean CPU time over the seeds, after a first run that warms up, and the diagnostics."""
    seconds = []
    for seed in (0, *_SEEDS):
        size = {} if seed else {"target": {"relative_error": 0.01}}
        began = time.process_time()
        fields = request | {"simulation": simulation | size | {"seed": seed}}
        job = mcrisk.run("price", fields, workers=1)
        seconds.append(time.process_time() - began)
    return statistics.mean(seconds[1:]), job["diagnostics"]


def multilevel() -> None:
    columns = "Request", "Relative error", "Steps of each level", "auto", "One level", "Gain"
    heading(f"Multilevel Monte Carlo, one core, mean of {len(_SEEDS)} seeds", *columns)
    for name, (model, product, error, steps) in _CASES.items():
        request = {"model": model, "product": product}
        simulation = steps | {"target": {"relative_error": error}}
        ours, diagnostics = _run(request, simulation)
        others = [technique for technique in diagnostics["techniques"] if technique != "multilevel"]
        single, _ = _run(request, simulation | {"variance_reduction": others})
        levels = ", ".join(
            f"{level['steps']:,}" for level in diagnostics["levels"] or [diagnostics]
        )
        found = levels, f"{ours:.2f} s", f"{single:.2f} s", times(single / ours)
        row(name, f"{100 * error:g}%", *found)
