"""Gets the kernels ready before the first job, so that it does not wait for the compiler."""

from mcrisk.examples import examples
from mcrisk.kinds import KINDS
from mcrisk.runner import run

_PATHS = 64
"""Enough to call every kernel."""


def warm_up() -> None:
    """Compile the usual kernels, or load them from the cache, by running every example."""
    for kind in KINDS:
        for request in examples(kind).values():
            if "simulation" in request:
                request["simulation"] |= {"paths": _PATHS, "target": None}
            run(kind, request)
    bridge = [{"type": "sobol", "construction": "brownian_bridge"}, "control_variates"]
    simulation = {"paths": _PATHS, "variance_reduction": bridge}
    run("price", examples("price")["asian"] | {"simulation": simulation})
