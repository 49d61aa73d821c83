"""Cost per path, and time to an accuracy."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import peers, workloads
from benchmarks.harness import (
    Json,
    best_seconds,
    heading,
    micro,
    peak_megabytes,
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


def _per_path(name: str, request: Json, peer: Callable[[int], float], must: str, aim: str) -> None:
    paths = request["simulation"]["paths"]
    with service() as server:
        ours, theirs = best_seconds(lambda: succeed(server, "price", request), lambda: peer(60_000))
    ours, theirs = ours / paths, theirs / 60_000
    row(name, micro(ours), f"QuantLib, {micro(theirs)}", times(theirs / ours), must, aim)


def heston() -> None:
    ratio_heading("Heston, one core")
    request = plain(workloads.HESTON, 2_000_000, steps_per_year=64)
    _per_path("64 QE steps, per path", request, peers.quantlib_heston, "20×", "50×")


def bermudan() -> None:
    ratio_heading("Early exercise, one core")
    request = plain(workloads.BERMUDAN, 4_000_000)
    _per_path(
        "50-date put, per path, regression included", request, peers.quantlib_bermudan, "20×", "60×"
    )
    heading("The two-asset max call's bounds", "Time", "Lower bound", "Upper bound", "Gap")
    dual = {"upper_bound": "additive_dual", "outer_paths": 500}
    request = workloads.MAX_CALL | {
        "early_exercise": dual,
        "simulation": {"paths": 10**6, "seed": 1},
    }
    with service() as server:
        (seconds,) = best_seconds(lambda: succeed(server, "price", request), rounds=2)
        job = succeed(server, "price", request)
    low, high, gap = (
        job["result"]["lower_bound"],
        job["result"]["upper_bound"],
        job["diagnostics"]["early_exercise"]["gap"],
    )
    bounds = (f"{bound['value']:.4f} ± {bound['std_error']:.4f}" for bound in (low, high))
    row(
        f"{seconds:.1f} s",
        *bounds,
        f"{gap['value'] / low['value']:.3%} ± {gap['std_error'] / low['value']:.3%}",
    )


def _count_estimates(node: object) -> int:
    if isinstance(node, dict):
        return 1 if "std_error" in node else _count_estimates(list(node.values()))
    return sum(map(_count_estimates, node)) if isinstance(node, list) else 0


def adjoint() -> None:
    columns = (
        "Workload",
        "Sensitivities",
        "Price, per path",
        "Adjoint (must: ≤ 4×, aim: ≤ 2×)",
        "Bumping",
    )
    heading("All sensitivities, as multiples of one price", *columns)
    with service() as server:
        for name, request in {
            "64-fixing Asian": plain(workloads.asian(), 4_000_000),
            "20-asset basket": plain(workloads.BASKET, 8_000_000),
            "5y into 5y swaption, 40 forwards": plain(workloads.swaption(5, 10), 200_000),
        }.items():
            sweep = partial(succeed, server, "greeks", request | {"method": "adjoint"})
            count = _count_estimates(sweep()["result"]["sensitivities"])
            price, swept = best_seconds(partial(succeed, server, "price", request), sweep)
            assets = len(request["model"].get("spots", []))
            count -= assets * (assets + 1) // 2  # the correlation's diagonal and mirror image
            per_path = micro(price / request["simulation"]["paths"])
            row(name, count, per_path, times(swept / price), f"{count + 1}× (one price each)")


def weights() -> None:
    heading("Greeks by weights", "Workload", "Measured", "Must")
    basket = plain(workloads.BASKET, 4_000_000)
    digital = {"type": "digital", "option": "call", "strike": 110, "maturity": 1}
    with service() as server:
        price, score = best_seconds(
            partial(succeed, server, "price", basket),
            partial(succeed, server, "greeks", basket | {"method": "likelihood_ratio"}),
        )
        row("Delta and vega of 20 assets by the score, in prices", times(score / price), "≤ 10×")
        for model in (request["model"] for request in workloads.every_model()):
            if model["type"] in ("cev", "heston"):
                vega = {"model": model, "product": digital | {"strike": 1.1 * model["spot"]}}
                vega |= {"greeks": ["vega"], "method": "malliavin"}
                jobs = [plain(vega, 2**16, steps_per_year=steps) for steps in (16, 256)]
                few, many = (succeed(server, "greeks", job)["result"]["greeks"] for job in jobs)
                growth = (many["vega"]["std_error"] / few["vega"]["std_error"]) ** 2
                name = f"Variance of Malliavin's vega under {model['type']}, 256 steps over 16"
                row(name, times(growth), "")


def var() -> None:
    ratio_heading("VaR of 100 assets' short calls, one core")
    book = workloads.short_calls()
    accurate = book | {"simulation": {"target": {"relative_error": 2e-4}, "seed": 1}}
    with service() as server:
        ours, to_accuracy, theirs = best_seconds(
            lambda: succeed(server, "var", plain(book, 1_500_000)),
            lambda: succeed(server, "var", accurate),
            lambda: np.quantile(peers.numpy_losses(300_000), 0.99),
        )
        run = succeed(server, "var", plain(book, 1_500_000))["diagnostics"]["paths"]
        large = workloads.short_calls(1000, 10) | {"simulation": {"paths": 20_000, "seed": 1}}
        (large_seconds,) = best_seconds(lambda: succeed(server, "var", large), rounds=1)
        memory = peak_megabytes(server)
    ours, per_path = ours / run, theirs / 300_000
    row("per path", micro(ours), f"NumPy, {micro(per_path)}", times(per_path / ours), "3×", "8×")
    # A quantile's standard error is half the distance between those one binomial deviation away.
    spread = 4 * (0.99 * 0.01 / 300_000) ** 0.5
    low, value, high = np.quantile(
        peers.numpy_losses(300_000), [0.99 - spread, 0.99, 0.99 + spread]
    )
    scaled = theirs * ((high - low) / 8 / value / 2e-4) ** 2
    peer = f"NumPy, {scaled:,.0f} s (scaled by 1/√n)"
    row(
        "to an error of 0.02%",
        f"{to_accuracy:.2f} s",
        peer,
        times(scaled / to_accuracy),
        "50×",
        "500×",
    )
    row(
        "1,000 assets, 10,000 positions, 20,000 paths",
        f"{large_seconds:.1f} s, {memory:.0f} MB",
        "",
        "",
        "500 MB",
        "",
    )


def credit() -> None:
    ratio_heading("Credit, one core")
    request = plain(workloads.index_tranches(), 2**21)
    with service() as server:
        ours, theirs = best_seconds(
            lambda: succeed(server, "cdo", request),
            lambda: peers.numpy_tranche_spreads(request, 400_000),
        )
        ours, theirs = ours / 2**21, theirs / 400_000
        row(
            "CDO of 125 names, per path",
            micro(ours),
            f"NumPy, {micro(theirs)}",
            times(theirs / ours),
            "4×",
            "12×",
        )
