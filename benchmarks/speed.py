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
    shown,
    succeed,
    timed,
    times,
    with_error,
)

_PEER_PATHS = 60_000


def _per_path(name: str, request: Json, peer: Callable[[int], tuple[float, float]]) -> float:
    """Print our cost of a path beside QuantLib's, and return ours."""
    with service() as server:
        (ours, job), (theirs, answer) = timed(
            lambda: succeed(server, "price", request), lambda: peer(_PEER_PATHS)
        )
    ours, theirs = ours / job["diagnostics"]["paths"], theirs / _PEER_PATHS
    found = f"{micro(ours)}, {shown(job['result']['price'])}"
    row(name, found, f"QuantLib, {micro(theirs)}, {with_error(*answer)}", times(theirs / ours))
    return ours


def asian() -> None:
    ratio_heading("The 64-fixing Asian, one core")
    ours = _per_path("per path", plain(workloads.asian(), 16_000_000), peers.quantlib_asian)
    generator = np.random.default_rng(1)
    accurate = workloads.asian() | {"simulation": {"target": {"std_error": 2e-5}, "seed": 1}}
    with service() as server:
        (loop, of_loop), (to_accuracy, job), (controlled, answer) = timed(
            lambda: peers.numba_asian(generator, 2_000_000),
            lambda: succeed(server, "price", accurate),
            lambda: peers.quantlib_asian(_PEER_PATHS, control=True),
        )
    loop /= 2e6
    row("per path", micro(ours), f"numba loop, {micro(loop)}, {of_loop:.4f}", times(loop / ours))
    scaled = controlled * (answer[1] / 2e-5) ** 2
    row(
        "to an error of 2e-5",
        f"{to_accuracy:.2f} s, {shown(job['result']['price'])}",
        f"QuantLib with its control, {scaled:,.0f} s (scaled by 1/√n from {with_error(*answer)})",
        times(scaled / to_accuracy),
    )


def heston() -> None:
    ratio_heading("Heston, one core")
    request = plain(workloads.HESTON, 5_000_000, steps_per_year=64)
    _per_path("64 QE steps, per path", request, peers.quantlib_heston)


def bermudan() -> None:
    ratio_heading("Early exercise, one core")
    request = plain(workloads.BERMUDAN, 8_000_000)
    _per_path("50-date put, per path, regression included", request, peers.quantlib_bermudan)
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
    columns = "Workload", "Sensitivities", "Price, per path", "Adjoint", "Bumping"
    heading("All sensitivities, as multiples of one price", *columns)
    with service() as server:
        for name, request in {
            "64-fixing Asian": plain(workloads.asian(), 12_000_000),
            "20-asset basket": plain(workloads.BASKET, 16_000_000),
            "5y into 5y swaption, 40 forwards": plain(workloads.swaption(5, 10), 800_000),
        }.items():
            sweep = partial(succeed, server, "greeks", request | {"method": "adjoint"})
            count = _count_estimates(sweep()["result"]["sensitivities"])
            price, swept = best_seconds(partial(succeed, server, "price", request), sweep)
            assets = len(request["model"].get("spots", []))
            count -= assets * (assets + 1) // 2  # the correlation's diagonal and mirror image
            per_path = micro(price / request["simulation"]["paths"])
            row(name, count, per_path, times(swept / price), f"{count + 1}× (one price each)")


def weights() -> None:
    heading("Greeks by weights", "Workload", "Measured")
    basket = plain(workloads.BASKET, 4_000_000)
    digital = {"type": "digital", "option": "call", "strike": 110, "maturity": 1}
    with service() as server:
        price, score = best_seconds(
            partial(succeed, server, "price", basket),
            partial(succeed, server, "greeks", basket | {"method": "likelihood_ratio"}),
        )
        row("Delta and vega of 20 assets by the score, in prices", times(score / price))
        for model in (request["model"] for request in workloads.every_model()):
            if model["type"] in ("cev", "heston"):
                vega = {"model": model, "product": digital | {"strike": 1.1 * model["spot"]}}
                vega |= {"greeks": ["vega"], "method": "malliavin"}
                jobs = [plain(vega, 2**16, steps_per_year=steps) for steps in (16, 256)]
                few, many = (succeed(server, "greeks", job)["result"]["greeks"] for job in jobs)
                growth = (many["vega"]["std_error"] / few["vega"]["std_error"]) ** 2
                name = f"Variance of Malliavin's vega under {model['type']}, 256 steps over 16"
                row(name, times(growth))


def _quantile(losses: np.ndarray) -> tuple[float, float]:
    """The 99% quantile and its error, from the quantiles four binomial deviations either side."""
    spread = 4 * (0.99 * 0.01 / len(losses)) ** 0.5
    low, value, high = np.quantile(losses, [0.99 - spread, 0.99, 0.99 + spread])
    return value, (high - low) / 8


def var() -> None:
    ratio_heading("VaR of 100 assets' short calls, one core")
    book, peer_paths = workloads.short_calls(), 300_000
    accurate = book | {"simulation": {"target": {"relative_error": 2e-4}, "seed": 1}}
    large = workloads.short_calls(1000, 10) | {"simulation": {"paths": 20_000, "seed": 1}}
    with service() as server:
        (ours, job), (to_accuracy, accurate_job), (theirs, (value, error)) = timed(
            lambda: succeed(server, "var", plain(book, 3_000_000)),
            lambda: succeed(server, "var", accurate),
            lambda: _quantile(peers.numpy_losses(peer_paths)),
        )
        (large_seconds,) = best_seconds(lambda: succeed(server, "var", large), rounds=1)
        memory = peak_megabytes(server)
    ours, per_path = ours / job["diagnostics"]["paths"], theirs / peer_paths
    row(
        "per path",
        f"{micro(ours)}, {shown(job['result']['var'][0])}",
        f"NumPy, {micro(per_path)}, {with_error(value, error)}",
        times(per_path / ours),
    )
    scaled = theirs * (error / value / 2e-4) ** 2
    row(
        "to an error of 0.02%",
        f"{to_accuracy:.2f} s, {shown(accurate_job['result']['var'][0])}",
        f"NumPy, {scaled:,.0f} s (scaled by 1/√n)",
        times(scaled / to_accuracy),
    )
    found = f"{large_seconds:.1f} s, {memory:.0f} MB"
    row("1,000 assets, 10,000 positions, 20,000 paths", found, "", "")


def credit() -> None:
    ratio_heading("Credit, one core")
    request, peer_paths = plain(workloads.index_tranches(), 2**22), 400_000
    with service() as server:
        (ours, job), (theirs, spreads) = timed(
            lambda: succeed(server, "cdo", request),
            lambda: peers.numpy_tranche_spreads(request, peer_paths),
        )
    ours, theirs = ours / job["diagnostics"]["paths"], theirs / peer_paths
    row(
        "CDO of 125 names, per path",
        f"{micro(ours)}, equity spread {shown(job['result']['tranches'][0]['par_spread'])}",
        f"NumPy, {micro(theirs)}, {spreads[0]:.5f}",
        times(theirs / ours),
    )
