"""Loads a worker's first kernels before it starts, and compiles the rest beside its jobs."""

import multiprocessing
import os
import signal
import sys

from mcrisk.numerics.jit import cache_folder
from mcrisk.warm_up import warm_up
from worker.allocation import loading
from worker.lifetime import end_with_parent

_LOADING_SECONDS = 0.25
"""A worker loads kernels for this long before it forks, and its processes share those. Each loads
any other from the cache when a job first needs it, in a fraction of a second."""
IDLE_PRIORITY = 19


def prepare_kernels(engine: str) -> None:
    """Load the commonest kernels. If this engine's have never all been compiled, start on that."""
    with loading():
        warm_up(_LOADING_SECONDS)
    if not (cache_folder() / f"{engine}.compiled").exists():
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        context.Process(target=_compile_all, args=(engine,), daemon=True).start()  # type: ignore[attr-defined]


def _compile_all(engine: str) -> None:
    end_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the supervisor ends it
    if sys.platform != "win32":
        os.nice(IDLE_PRIORITY)
    warm_up()
    (cache_folder() / f"{engine}.compiled").touch()
