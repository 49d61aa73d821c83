"""Cost per path, and time to an accuracy."""

import numpy as np

from benchmarks import peers, workloads
from benchmarks.harness import (
    best_seconds,
    micro,
    plain,
    ratio_heading,
    row,
    service,
    succeed,
    times,
)


def asian() -> None:
    ratio_heading("The 64-fixing Asian, one core")
    generator = np.random.default_rng(1)
    accurate = workloads.asian() | {"simulation": {"target": {"std_error": 2e-5}, "seed": 1}}
    with service() as server:
        ours, quantlib, loop, to_accuracy, controlled = best_seconds(
            lambda: succeed(server, "price", plain(workloads.asian(), 8_000_000)),
            lambda: peers.quantlib_asian(100_000),
            lambda: peers.numba_asian(generator, 2_000_000),
            lambda: succeed(server, "price", accurate),
            lambda: peers.quantlib_asian(50_000, control=True),
        )
    ours, quantlib, loop = ours / 8e6, quantlib / 1e5, loop / 2e6
    row(
        "per path",
        micro(ours),
        f"QuantLib, {micro(quantlib)}",
        times(quantlib / ours),
        "40×",
        "100×",
    )
    row("per path", micro(ours), f"numba loop, {micro(loop)}", times(loop / ours), "2.5×", "6×")
    scaled = controlled * (peers.quantlib_asian(50_000, control=True)[1] / 2e-5) ** 2
    peer = f"QuantLib with its control, {scaled:,.0f} s (scaled by 1/√n)"
    ratio = times(scaled / to_accuracy)
    row("to an error of 2e-5", f"{to_accuracy:.2f} s", peer, ratio, "3,000×", "30,000×")
