"""What it costs to write a product as a script."""

from functools import partial
from itertools import count

from benchmarks.harness import (
    Json,
    best_seconds,
    heading,
    micro,
    plain,
    ratio_heading,
    row,
    service,
    shown,
    succeed,
    timed,
)
from mcrisk.examples import example

BUILT_IN = example("price", "autocallable")
_OBSERVATION = """
worst = min(spot(0) / 100, spot(1) / 50, spot(2) / 200)
owed += 25
if worst >= 0.7:
    pay(owed)
    owed = 0
if worst >= 1:
    pay(1000)
    stop()
"""
_REDEMPTION = """
worst = min(spot(0) / 100, spot(1) / 50, spot(2) / 200)
pay(1000 * worst if worst < 0.6 else 1000)
"""
SCRIPTED = BUILT_IN | {
    "product": {
        "type": "script",
        "maturity": 3,
        "variables": {"owed": 0},
        "events": [{"times": 12, "code": _OBSERVATION}, {"times": [3], "code": _REDEMPTION}],
    }
}
_PATHS = 8_000_000
_TO_ACCURACY = {"simulation": {"target": {"relative_error": 4e-5}, "seed": 1}}


def unseen_script(number: int) -> Json:
    """A daily event over ten years, whose operations differ for each number."""
    code = f"if spot() < 60:\n    hit = 1\ntotal += log(spot()){' + time' * number}"
    events = [{"times": 2520, "code": code}, {"times": [10], "code": "pay(total * (1 - hit))"}]
    product = {"type": "script", "maturity": 10, "variables": {"hit": 0, "total": 0}}
    model = {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04}
    simulation = {"paths": 4096, "seed": 1}
    return {"model": model, "product": product | {"events": events}, "simulation": simulation}


def scripts() -> None:
    ratio_heading("A three-asset autocallable as a script, one core")
    with service() as server:
        for label, requests, paths in (
            ("per path", [plain(r, _PATHS) for r in (BUILT_IN, SCRIPTED)], _PATHS),
            ("to an error of 0.004%", [r | _TO_ACCURACY for r in (BUILT_IN, SCRIPTED)], None),
        ):
            runs = timed(*(partial(succeed, server, "price", request) for request in requests))
            built_in, scripted = (
                f"{micro(seconds / paths) if paths else f'{seconds:.2f} s'}, "
                f"{shown(job['result']['price'])}"
                for seconds, job in runs
            )
            row(label, scripted, f"built-in, {built_in}", f"{runs[1][0] / runs[0][0]:.2f}×")
        numbers = count()
        (first,) = best_seconds(lambda: succeed(server, "price", unseen_script(next(numbers))))
    heading("A script that the service has never seen", "Workload", "First price")
    row("Daily for ten years, 4,096 paths", f"{first:.2f} s")
