"""Sensitivities of CVA, against differences of its formula."""

import copy

import numpy as np
import pytest

import mcrisk
from tests.analyses.cva import rate_reference
from tests.analyses.cva.equity_reference import (
    CALL,
    FORWARD,
    GRID,
    JUMPS,
    MODEL,
    NORMALS,
    WEIGHTS,
    call,
    discount,
    forward,
    forward_exposure,
    price_at,
)
from tests.analyses.cva.support import cva, default_chances, loss_rates, swap, warned
from tests.models.catalogue import model
from tests.support.pricing import assert_close

TIMES = GRID[:, None]


def assert_slopes(found, formula, fields, bias=1e-4, precision=0.1):
    """Each estimate in `found` against the formula's slope by the number in its place."""

    def numbers(tree, place):
        if isinstance(tree, dict) and "std_error" in tree:
            yield place, tree
        elif isinstance(tree, dict | list):
            for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree):
                yield from numbers(item, (*place, key))

    def shifted(place, step):
        parent = root = [copy.deepcopy(fields)]
        for key in place[:-1]:
            parent = parent[key]
        parent[place[-1]] += step
        return formula(root[0])

    estimates = list(numbers(found, (0,)))
    assert estimates
    for place, estimate in estimates:
        truth = (shifted(place, 1e-5) - shifted(place, -1e-5)) / 2e-5
        assert_close(estimate, truth, bias * abs(truth) + 1e-9)
        assert estimate["std_error"] <= precision * abs(truth) + 1e-9, (place, estimate, truth)


def forward_cva(fields):
    return loss_rates(GRID) @ [forward_exposure(time, fields) for time in GRID]


def call_cva(fields):
    return loss_rates(GRID).sum() * call(fields["spot"], 0, fields)


@pytest.mark.parametrize(
    ("fields", "trade", "method"),
    [
        (MODEL, CALL, "adjoint"),
        (JUMPS, FORWARD, "adjoint"),
        (JUMPS, CALL, "finite_difference"),
    ],
    ids=["call", "forward with jumps", "regressed call with jumps"],
)
def test_to_each_number_of_an_equity_model(fields, trade, method):
    paths = {"paths": 2**14 if fields is MODEL else 2**17}
    job = cva(fields, trade, GRID, paths, sensitivities=True, pfe_levels=[])
    found = job["result"]["sensitivities"]["model"]
    assert found.keys() >= fields.keys() - {"type"}
    assert_slopes(found, forward_cva if trade is FORWARD else call_cva, fields, precision=0.15)
    assert job["diagnostics"]["methods"] == {"hazard": "pathwise", "model": method}
    assert warned(job, "own regressions") == ("regression" in str(job["diagnostics"]["valuations"]))


def test_to_a_curve_and_a_short_rate_s_dynamics():
    fields, grid = model("hull_white"), [1, 2, 3, 4]

    def formula(fields):
        """A strip of swaptions."""
        today, rates = rate_reference.simulate(fields, [], 1), loss_rates(grid)

        def exposure(time):
            def payoff(states):
                bonds = [today.bond_given(time, end, states) for end in range(time + 1, 6)]
                return (1 - bonds[-1] - 0.04 * sum(bonds)).clip(0)

            return today.expected(0, time, payoff, np.zeros(1), NORMALS)[0]

        return rates @ [exposure(time) for time in grid]

    job = cva(fields, swap(), grid, sensitivities=True)
    assert_close(job["result"]["cva"], formula(fields))
    assert_slopes(job["result"]["sensitivities"]["model"], formula, fields, 1e-3)
    assert job["diagnostics"]["methods"]["model"] == "adjoint"


def test_under_wrong_way_risk_and_a_threshold():
    def formula(fields, hazard=0.02):
        exposures = forward(price_at(TIMES, NORMALS, fields), TIMES, fields).clip(0, 30)
        chances = default_chances(GRID, NORMALS, 0.5, hazard)
        return 0.6 * discount(GRID, fields) @ (chances * exposures) @ WEIGHTS

    terms = {"wrong_way": {"correlation": 0.5}, "collateral": {"threshold": 30}}
    found = cva(MODEL, FORWARD, GRID, sensitivities=True, **terms)["result"]["sensitivities"]
    assert_slopes(found["model"], formula, MODEL, 1e-3)
    assert_slopes(found["hazard"], lambda hazard: formula(MODEL, hazard), 0.02)


@pytest.mark.parametrize(
    "hazard",
    [
        {"times": [0.7, 0.3, 5, 9], "hazards": [0.3, 0.1, 0.2, 0.05]},
        {"maturities": [2, 0.5], "cds_spreads": [0.04, 0.01]},
    ],
    ids=["curve", "quotes"],
)
def test_to_each_point_of_the_hazard_in_the_order_given(hazard):
    def formula(hazard):
        terms = {"recovery": 0.3, "rate": 0.04, "maturity": 1, "spread": 0}
        curve = mcrisk.run("cds", terms | {"hazard": hazard})
        times, hazards = curve["result"]["hazard_curve"].values()
        cumulative = np.cumsum(np.diff(times, prepend=0) * hazards)
        survival = np.exp(-np.interp([0, *GRID], [0, *times], [0, *cumulative]))
        return -0.7 * np.diff(survival) @ [forward_exposure(time) for time in GRID]

    party = {"hazard": hazard, "recovery": 0.3}
    found = cva(MODEL, FORWARD, GRID, counterparty=party, sensitivities=True)["result"]
    assert found["sensitivities"]["hazard"].keys() == hazard.keys()
    assert_slopes(found["sensitivities"]["hazard"], formula, hazard)


def test_a_minimum_transfer_jumps_and_so_takes_differences():
    def formula(fields):
        """One call, from a balance of today's value."""
        today = forward(fields["spot"], 0, fields)
        normals = np.linspace(-8, 8, 2001)
        moves = forward(price_at(0.5, normals, fields), 0.5, fields) - today
        fine = np.linspace(*np.interp([0, 10], moves, normals), 2001)
        uncalled = forward(price_at(0.5, fine, fields), 0.5, fields) - today
        ee = np.trapezoid(uncalled * np.exp(-(fine**2) / 2), fine) / (2 * np.pi) ** 0.5
        return loss_rates([0.5])[0] * discount(0.5, fields) * ee

    terms = {"collateral": {"minimum_transfer": 10}, "sensitivities": True}
    job = cva(MODEL, FORWARD, [0.5], {"paths": 2**18}, **terms)
    assert job["diagnostics"]["methods"]["model"] == "finite_difference"
    found = job["result"]["sensitivities"]["model"]["volatility"]
    assert_slopes({"volatility": found}, formula, MODEL, 0.01)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_to_a_hazard_of_nothing(correlation):
    terms = {"counterparty": {"hazard": 0}, "wrong_way": {"correlation": correlation}}
    job = cva(MODEL, CALL, GRID, sensitivities=True, **terms)
    assert warned(job, "cannot be trusted") == bool(correlation)
    if not correlation:
        assert_close(job["result"]["sensitivities"]["hazard"], 0.6 * GRID[-1] * call(100, 0))
