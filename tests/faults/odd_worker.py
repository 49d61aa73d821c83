"""`mcrisk worker`, but quick to start, of the version in `ENGINE`, and with seeds that misbehave.

No request is sure to outgrow its estimate or to plan for ever, since each such case gets mended.
"""

import os
import signal
import time

import numpy as np

import mcrisk
from app.cli import main
from worker import service, tasks, watchdog

FATAL_SEED, FATAL_CHUNK = 666, 1
"""That chunk kills its process."""
ENDLESS_SEED = 667
"""Planning never ends, and reaches no checkpoint."""
SLOW_SEED, SLOW_SECONDS = 668, 0.3
"""Planning takes that long."""
GREEDY_PLANNING_SEED, GREEDY_CHUNK_SEED = 10_000, 20_000
"""Add the megabytes that planning, or each chunk, is to use."""
_simulate, _start_run = tasks.simulate, tasks.start_run


def use_memory(megabytes):
    if 0 < megabytes < 10_000:
        block = np.ones(megabytes * 2**17)
        time.sleep(0.5)
        del block


def start_run(kind, request):
    while request.seed == ENDLESS_SEED:
        time.sleep(0.01)
    time.sleep(SLOW_SECONDS * (request.seed == SLOW_SEED))
    use_memory(request.seed - GREEDY_PLANNING_SEED)
    return _start_run(kind, request)


def simulate(plan, chunk):
    if (plan.request.seed, chunk) == (FATAL_SEED, FATAL_CHUNK):
        os.kill(os.getpid(), signal.SIGKILL)
    if chunk > 1:
        use_memory(plan.request.seed - GREEDY_CHUNK_SEED)
    return _simulate(plan, chunk)


def prepare_kernels(engine):
    simulation = {"paths": 64, "variance_reduction": "none"}
    mcrisk.run("price", mcrisk.example("price", "asian") | {"simulation": simulation})


if __name__ == "__main__":
    tasks.simulate, tasks.start_run, service.prepare_kernels = simulate, start_run, prepare_kernels
    watchdog.FROZEN_CHECKS = int(os.environ.get("FROZEN_CHECKS", watchdog.FROZEN_CHECKS))
    service.engine_name = lambda: os.environ["ENGINE"]
    main()
