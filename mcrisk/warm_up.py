"""Compiles the kernels, or loads them from the cache, by running the examples on a few paths."""

from mcrisk.examples import examples
from mcrisk.kinds import KINDS
from mcrisk.runner import run


def warm_up() -> None:
    for kind in KINDS:
        for request in examples(kind).values():
            if "simulation" in request:
                request["simulation"] |= {"paths": 64, "target": None}
            run(kind, request)
    bridge = [{"type": "sobol", "construction": "brownian_bridge"}, "control_variates"]
    simulation = {"paths": 64, "variance_reduction": bridge}
    run("price", examples("price")["asian"] | {"simulation": simulation})
