"""Gets the kernels ready before the jobs come, so that they do not wait for the compiler."""

import math
import time
from collections.abc import Iterator
from typing import Any

from mcrisk.examples import examples
from mcrisk.kinds import KINDS
from mcrisk.runner import run

_PATHS = 64
"""Enough to call every kernel."""


def _requests() -> Iterator[tuple[str, dict[str, Any]]]:
    """Every example. The first is the price that a new user is told to try."""
    for kind in KINDS:
        for request in examples(kind).values():
            if "simulation" in request:
                request["simulation"] |= {"paths": _PATHS, "target": None}
            yield kind, request
    bridge = [{"type": "sobol", "construction": "brownian_bridge"}, "control_variates"]
    simulation = {"paths": _PATHS, "variance_reduction": bridge}
    yield "price", examples("price")["asian"] | {"simulation": simulation}


def warm_up(seconds: float = math.inf) -> None:
    """Compile the usual kernels, or load them from the cache, by running the examples.

    It starts no further example after that many seconds.
    """
    deadline = time.monotonic() + seconds
    for kind, request in _requests():
        run(kind, request)
        if time.monotonic() > deadline:
            return
