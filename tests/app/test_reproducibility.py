"""A request and a seed give the same bits wherever they run."""

import json
import subprocess

import pytest

import mcrisk
from mcrisk.examples import examples
from tests.support.service import PROGRAM

# With two workers, each is too large for the task that plans it, so its chunks are queued.
SIMULATIONS = {
    "fixed paths": {"seconds": 0.6, "variance_reduction": "none"},
    "auto": {"seconds": 0.6},
    "target": {"target": {"std_error": 0.004}, "variance_reduction": "none"},
}


@pytest.mark.parametrize("name", SIMULATIONS)
def test_one_worker_two_and_the_command_agree(service, one_worker_service, asian, bits, name):
    request = asian(seed=7, **SIMULATIONS[name])
    command = [PROGRAM, "run", "price", "-"]
    alone = bits(json.loads(subprocess.check_output(command, input=json.dumps(request).encode())))
    assert len(alone["diagnostics"]["convergence"]) > 3
    assert alone["diagnostics"]["warnings"] == []
    assert bits(one_worker_service.finish("price", request)) == alone
    assert bits(service.finish("price", request)) == alone


def test_dates_and_curves_reach_the_workers_unchanged(service, bits):
    request = examples("price")["seasoned_portfolio"] | {"simulation": {"paths": 10**7, "seed": 7}}
    assert bits(service.finish("price", request)) == bits(mcrisk.run("price", request))


def test_a_drawn_seed_is_reported_and_repeats_the_run(service, asian, bits):
    first, second = (bits(service.finish("price", asian(paths=1000))) for _ in range(2))
    assert first["result"] != second["result"]
    again = asian(paths=1000, seed=first["diagnostics"]["seed"])
    assert bits(service.finish("price", again)) == first
