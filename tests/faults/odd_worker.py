"""`mcrisk worker`, but quick to start, of the version in `ENGINE`, and killed by one chunk."""

import os
import signal

import mcrisk
from app.cli import main
from worker import service, tasks

FATAL_SEED, FATAL_CHUNK = 666, 1
_simulate = tasks.simulate


def simulate(plan, chunk):
    if (plan.request.seed, chunk) == (FATAL_SEED, FATAL_CHUNK):
        os.kill(os.getpid(), signal.SIGKILL)
    return _simulate(plan, chunk)


def warm_up():
    simulation = {"paths": 64, "variance_reduction": "none"}
    mcrisk.run("price", mcrisk.example("price", "asian") | {"simulation": simulation})


if __name__ == "__main__":
    tasks.simulate, service.warm_up = simulate, warm_up
    service.engine_name = lambda: os.environ["ENGINE"]
    main()
