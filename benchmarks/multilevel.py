"""What multilevel Monte Carlo gains on short time steps."""

import statistics
import time
from unittest.mock import patch

import mcrisk
from benchmarks.harness import Json, heading, row, times
from benchmarks.workloads import HESTON
from mcrisk.analyses.price import model_plan

_SEEDS = range(1, 4)
_CEV = {"type": "cev", "spot": 100, "sigma": 2.5, "beta": 0.5, "rate": 0.03}
_SABR = {"type": "sabr", "forward": 100, "alpha": 2.5, "beta": 0.5, "nu": 0.4, "rho": -0.3}
_HESTON = HESTON["model"]
_ASIAN = {"type": "asian", "option": "call", "strike": 100, "maturity": 1, "fixings": 12}
_STEPS = 1000

_CASES: dict[str, tuple[Json, float, Json]] = {
    "CEV, by Milstein's scheme": (_CEV, 1e-5, {"scheme": "milstein"}),
    "SABR": (_SABR | {"rate": 0.03}, 1.5e-4, {}),
    "Heston, ξ = 0.3": (_HESTON | {"xi": 0.3}, 2e-5, {}),
}
"""Each model, the relative error that is asked for, and any other options."""


def _run(request: Json, simulation: Json) -> tuple[float, Json]:
    """The mean CPU time over the seeds, after a run that warms up, and the last diagnostics."""
    seconds = []
    for seed in (0, *_SEEDS):
        size = {} if seed else {"target": simulation["target"] | {"max_seconds": 0.1}}
        began = time.process_time()
        fields = request | {"simulation": simulation | size | {"seed": seed}}
        job = mcrisk.run("price", fields, workers=1)
        seconds.append(time.process_time() - began)
    return statistics.mean(seconds[1:]), job["diagnostics"]


def multilevel() -> None:
    columns = "Model", "Relative error", "Levels' steps", "auto", "Without levels", "Gain"
    heading(f"A monthly Asian on {_STEPS:,} steps, one core, mean of {len(_SEEDS)} seeds", *columns)
    for name, (model, error, options) in _CASES.items():
        request = {"model": model, "product": _ASIAN}
        simulation = options | {"steps_per_year": _STEPS, "target": {"relative_error": error}}
        ours, diagnostics = _run(request, simulation)
        with patch.object(model_plan, "may_repay_pilots", return_value=False):
            single, _ = _run(request, simulation)
        levels = ", ".join(
            f"{level['steps']:,}" for level in diagnostics["levels"] or [diagnostics]
        )
        found = levels, f"{ours:.2f} s", f"{single:.2f} s", times(single / ours)
        row(name, f"{100 * error:g}%", *found)
