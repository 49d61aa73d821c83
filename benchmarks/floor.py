"""Each model's cost per step, and its distance from the cost of drawing its normals."""

from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.harness import Json, best_seconds, heading, plain, row, service, succeed, times
from mcrisk.analyses.price.request import PriceRequest
from mcrisk.numerics.streams import Stream


def _normal_seconds() -> float:
    block = np.empty(2**15)
    (seconds,) = best_seconds(partial(Stream((1, "floor")).fill_normals, block), rounds=200)
    return seconds / len(block)


def _normals_per_path(request: Json) -> int:
    return PriceRequest.parse(request).valuations.integrand(False, False).driver.layout.dimensions


def models() -> None:
    normal = _normal_seconds()
    title = f"Cost per path and step, payoff included; a normal takes {1e9 * normal:.1f} ns"
    heading(title, "Model", "Scheme", "Steps", "Normals", "ns", "Over its normals")
    with service() as server:
        for workload in workloads.every_model():
            succeed(server, "price", plain(workload, 100))
            trial = succeed(server, "price", plain(workload, 30_000))["diagnostics"]
            request = plain(workload, paths := int(30_000 / trial["seconds"]))
            (seconds,) = best_seconds(partial(succeed, server, "price", request))
            steps, normals = trial["steps"], _normals_per_path(request)
            row(
                workload["model"]["type"],
                trial["scheme"],
                steps,
                f"{normals / steps:.3g}",
                f"{1e9 * seconds / paths / steps:.1f}",
                times(seconds / paths / (normals * normal)),
            )
