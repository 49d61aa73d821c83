"""Variance reduction factors beside Capriotti's (2008) published ones."""

from typing import Any

import mcrisk
from benchmarks import workloads
from benchmarks.harness import Json, heading, row

_MEAN = ["importance"]
_SCALE = [{"type": "importance", "family": "mean_and_scale"}]
_STRATIFIED = ["importance", "stratified"]

_CALLS = {  # (σ, strike): the published factors for the mean, and for mean and scale
    (0.1, 30): (104, 1700),
    (0.1, 50): (7.8, 15),
    (0.1, 60): (33.5, 84),
    (0.3, 30): (16.4, 51),
    (0.3, 50): (9.9, 27),
    (0.3, 60): (15.6, 35),
}
_ASIANS = {  # (fixings, strike): for the mean, and for the mean with strata
    (16, 45): (8.8, 950),
    (16, 50): (9.9, 1225),
    (16, 55): (13.6, 1900),
    (64, 45): (9.0, 1060),
    (64, 50): (10.3, 1290),
    (64, 55): (12.5, 1320),
}


def factor(request: Json, techniques: Any, published: float | None = None) -> str:
    simulation = {"paths": 2**19, "seed": 1, "variance_reduction": techniques}
    job = mcrisk.run("price", request | {"simulation": simulation})
    found = job["diagnostics"]["variance_reduction_factor"]
    text = f"{found:,.1f}" if found < 100 else f"{found:,.0f}" if found < 1e6 else f"{found:.1e}"
    return text if published is None else f"{text} ({published:,})"


def capriotti() -> None:
    columns = ("Product", "Mean", "Mean and scale", "Mean + stratified", "auto")
    heading("Variance reduction factors, with Capriotti's in brackets", *columns)
    for (sigma, strike), (mean, scale) in _CALLS.items():
        request = workloads.call(sigma, strike)
        found = factor(request, _MEAN, mean), factor(request, _SCALE, scale), ""
        row(f"Call, σ {sigma:.0%}, K {strike}", *found, factor(request, "auto"))
    for (fixings, strike), (mean, stratified) in _ASIANS.items():
        request = workloads.asian(fixings, strike)
        found = factor(request, _MEAN, mean), "", factor(request, _STRATIFIED, stratified)
        row(f"Asian, {fixings} fixings, K {strike}", *found, factor(request, "auto"))


def strata_and_moments() -> None:
    options: dict[str, Json] = {
        "100 strata": {"type": "stratified", "strata": 100},
        "1 direction": {"type": "stratified"},
        "2 directions": {"type": "stratified", "directions": 2},
        "First moment": {"type": "moment_matching"},
        "Two moments": {"type": "moment_matching", "moments": 2},
    }
    best = {"type": "rainbow", "option": "call", "of": "best", "strike": 100, "maturity": 1}
    requests = {
        "Asian, 16 fixings, K 50": workloads.asian(16, 50),
        "Call on the better of two": {"model": workloads.assets(2, 0.4), "product": best},
    }
    heading("Factors of strata and of moment matching", "Product", *options)
    for name, request in requests.items():
        row(name, *(factor(request, [technique]) for technique in options.values()))


def libor() -> None:
    """His market data is not published. Ours is `workloads.lmm`, with strikes at the money."""
    heading(
        "Factors under the LMM, with Capriotti's in brackets",
        "Product",
        "Mean",
        "Mean + stratified",
        "Mixture",
    )
    for start, mean, stratified in ((1, 13.3, 2300), (2.5, 15.5, 897), (5, 12.5, 237)):
        caplet = {
            "type": "caplet",
            "option": "call",
            "strike": 0.05,
            "start": start,
            "end": start + 0.25,
        }
        request = {"model": workloads.lmm(), "product": caplet}
        row(
            f"Caplet, {start}y",
            factor(request, _MEAN, mean),
            factor(request, _STRATIFIED, stratified),
            "",
        )
    for start, mean, stratified in ((1, 8.6, 165), (5, 7.4, 72)):
        request = workloads.swaption(start, start + 5)
        found = factor(request, _MEAN, mean), factor(request, _STRATIFIED, stratified)
        row(f"Swaption, {start}y into 5y", *found, "")
    for start, mean, mixture in ((1, 1.1, 6.1), (5, 4.0, 14.8)):
        request = workloads.swaption(start, start + 0.25, side="straddle")
        two_modes = factor(request, [{"type": "importance", "family": "mixture"}], mixture)
        row(f"Straddle, {start}y", factor(request, _MEAN, mean), "", two_modes)
