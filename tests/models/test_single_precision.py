"""Heston's steps in single precision, against the same paths in double."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import special

from mcrisk.analyses.price.request import PriceRequest
from mcrisk.graph.program import Program
from mcrisk.montecarlo.executor import Workspace
from mcrisk.numerics import single
from mcrisk.numerics.streams import Stream
from mcrisk.simulation.driver import Driver
from tests.support.pricing import black_scholes, option, price, request

HESTON = {"type": "heston", "spot": 100.1, "rate": 0.02, "v0": 0.04, "kappa": 1.5, "theta": 0.04}
HESTON |= {"xi": 0.6, "rho": -0.7}
CALL, LONG = option("vanilla"), {"paths": 2**19, "steps_per_year": 64}


@pytest.mark.parametrize(
    ("function", "exact", "x", "tolerance"),
    [
        (single.exp, np.exp, np.linspace(-87, 88, 20_001), 2e-7),
        (single.log, np.log, np.geomspace(1e-37, 1e38, 20_001), 3e-7),
        (single.normal_cdf, special.ndtr, np.linspace(-4, 9, 20_001), 2e-6),
        (single.normal_cdf, special.ndtr, np.linspace(-12.9, -4, 20_001), 1e-5),
    ],
)
def test_elementary_functions(function, exact, x, tolerance):
    x = x.astype(np.float32)
    results = numba.vectorize(lambda value: function(value))(x)
    assert results.dtype == np.float32
    np.testing.assert_allclose(results, exact(x.astype(float)), rtol=tolerance)


def last_prices(model, maturity, spread=1.0, paths=2**15):
    """In single and in double precision, on the same normals; and the rule's bound on the bias."""
    job = request(model, option("vanilla", maturity=maturity), "none", **LONG)
    job, results = PriceRequest.model_validate(job), []
    for is_single in (True, False):
        driver, setup = Driver(), replace(job.setup, single_precision=is_single)
        simulated = job.pricer.paths(setup, driver)
        node, stream = simulated.price(maturity, 0), Stream((1, "precision"))
        workspace = Workspace(Program([node]), driver, driver.layout.dimensions, 1024)
        tiles = []
        for _ in range(paths // 1024):
            stream.fill_normals(workspace.normals)
            workspace.normals *= spread
            workspace.tile.run()
            tiles.append(workspace.tile[node].copy())
        results.append(np.concatenate(tiles))
    steps = len(simulated.step_lengths)
    return *results, job.model.single_precision_bias(setup.scheme, np.array([maturity]), steps)


@pytest.mark.parametrize(
    ("changes", "maturity"),
    [
        ({}, 0.1),
        ({}, 1),
        ({"xi": 2, "kappa": 0.5}, 2),  # the variance is mostly at 0
        ({"xi": 0.3, "kappa": 3}, 1),
        ({"xi": 0.01, "kappa": 0}, 3),
        ({"xi": 0.02, "v0": 1e-4, "theta": 2e-4, "spot": 1.1e-9}, 1),
        ({"v0": 1, "theta": 0.5, "spot": 9e11}, 1),
    ],
)
def test_bias_is_within_the_rules_bound_in_tails_and_second_differences(changes, maturity):
    rounded, exact, bound = last_prices(HESTON | changes, maturity)
    low, middle, high = np.quantile(exact, [0.001, 0.5, 0.999])
    wings = middle + 0.05 * exact.std() * np.array([[-1], [0], [1]])
    payoffs = {
        "forward": lambda s: s,
        "call": lambda s: np.maximum(s - middle, 0),
        "far call": lambda s: np.maximum(s - high, 0),
        "far put": lambda s: np.maximum(low - s, 0),
        "gamma": lambda s: np.array([1, -2, 1]) @ np.maximum(s - wings, 0),
    }
    # Rounding now and then tips a step from one of the scheme's branches to the other. Both have
    # the same mean and variance, so that is noise, but enough to hide a bias.
    same_branches = abs(rounded - exact) < 1e-3 * exact.std()
    assert (rounded != exact).any() and same_branches.mean() > 0.999
    for name, payoff in payoffs.items():
        errors = (payoff(rounded) - payoff(exact))[same_branches]
        noise = 4 * errors.std() / np.sqrt(len(errors))
        assert abs(errors.mean()) < bound * payoff(exact).std() + noise, name
        assert errors.std() < 0.01 * payoff(exact).std(), name


def test_paths_far_rarer_than_any_run_meets_stay_close():
    rounded, exact, _ = last_prices(HESTON, 1, spread=2.0)
    assert exact.min() < 5 and exact.max() > 500
    assert np.quantile(abs(rounded / exact - 1), 0.99) < 1e-4


def test_a_long_plain_run_names_it_and_can_turn_it_off():
    jobs = [price(HESTON, CALL, "none", precision=p, **LONG) for p in ("auto", "double")]
    assert [job["diagnostics"]["precision"] for job in jobs] == ["single", "double"]
    rounded, exact = (job["result"]["price"] for job in jobs)
    assert 0 < abs(rounded["value"] - exact["value"]) < 0.02 * exact["std_error"]


@pytest.mark.parametrize(
    ("model", "product", "simulation"),
    [
        (HESTON, CALL, {"paths": 10_000}),
        (HESTON, CALL, {"paths": 10**9}),
        (HESTON, CALL, {"paths": 10**7, "steps_per_year": 2000}),
        (HESTON, CALL, {"techniques": "auto"}),
        (HESTON, CALL, {"techniques": ["antithetic"]}),
        (HESTON, CALL, {"scheme": "euler"}),
        (HESTON, CALL, {"estimate_bias": True}),
        (HESTON, option("vanilla", maturity=0), {}),
        (HESTON | {"xi": 1e-4}, CALL, {}),
        (HESTON | {"theta": 0}, CALL, {}),
        (HESTON | {"spot": 1e30}, CALL, {}),
        (black_scholes(), CALL, {}),
    ],
)
def test_every_other_job_keeps_double_precision(model, product, simulation):
    job = request(model, product, **{"techniques": "none"} | LONG | simulation)
    assert not PriceRequest.model_validate(job).setup.single_precision
