"""How a book's simulated trades share paths, and how their groups make one run."""

import numpy as np
import pytest

import mcrisk
from mcrisk import runner
from mcrisk.analyses.book_price import plan
from mcrisk.books import simulated_groups, survey
from tests.books.options.samples import FLAT, barrier, priced, trade, values
from tests.books.samples import book_price, refusals, warning_codes
from tests.support.option_markets import RATE, SPOT, YIELD, market
from validation.references import vanilla

ASIAN = trade("asian", fixings=1)
BOOK = [ASIAN, trade("vanilla"), ASIAN | {"id": "other", "underlying": "Y"}]
PLAIN = {"variance_reduction": "none"}


def test_trades_on_one_underlying_and_model_share_paths():
    job = priced(
        FLAT, [ASIAN, trade("vanilla"), ASIAN | {"id": "sold", "quantity": -1}], 4096, PLAIN
    )
    found = values(job)
    assert found["asian"]["value"] == -found["sold"]["value"]
    assert found["asian"]["std_error"] > 0.1
    assert job["result"]["value"]["value"] == pytest.approx(found["vanilla"]["value"])
    assert job["diagnostics"]["valuations"] == ["monte_carlo", "closed_form", "monte_carlo"]
    assert job["diagnostics"]["paths"] == 4096


def test_groups_are_independent_so_the_error_of_the_total_is_honest(monkeypatch):
    """Groups that drew the same normals would give the total twice the variance that it claims."""
    monkeypatch.setattr(simulated_groups, "TRADES_IN_GROUP", 1)
    trades, truth = (
        [ASIAN | {"id": id} for id in "abcd"],
        4 * vanilla(1, SPOT, 105, 0.25, RATE, 1, YIELD),
    )
    totals = [priced(FLAT, trades, 1024, PLAIN | {"seed": s})["result"]["value"] for s in range(40)]
    scores = np.array([(total["value"] - truth) / total["std_error"] for total in totals])
    assert 0.65 < np.sqrt(np.mean(scores**2)) < 1.4


def test_a_target_is_for_the_value_of_the_book():
    simulation = PLAIN | {"seed": 1, "target": {"std_error": 0.05}}
    job = book_price(market(FLAT), BOOK, simulation=simulation)
    assert 0.025 < job["result"]["value"]["std_error"] <= 0.05
    assert job["diagnostics"]["convergence"][-1]["value"] == job["result"]["value"]["value"]
    capped = simulation | {"target": {"std_error": 0.05, "max_paths": 5000}}
    assert warning_codes(book_price(market(FLAT), BOOK, simulation=capped)) == [
        "target_not_reached"
    ]


def test_risk_gets_more_paths_than_the_value_needs_unless_a_size_is_given(monkeypatch):
    easy = ASIAN | {"strike": 10}
    monkeypatch.setattr(plan, "RISK_PATHS", 2**19)  # paths this cheap come 2¹⁷ to a first chunk

    def paths(risk=True, **simulation):
        simulation |= {"variance_reduction": ["sobol"], "seed": 1}
        job = book_price(market(FLAT), [easy], risk=risk, simulation=simulation)
        return job["diagnostics"]["paths"]

    assert plan.RISK_PATHS <= paths() <= 2 * plan.RISK_PATHS
    assert paths(risk=False) < plan.RISK_PATHS
    assert paths(target={"relative_error": 1e-3}) < plan.RISK_PATHS
    monkeypatch.setattr(plan, "RISK_SECONDS", 1e-6)
    assert paths() < plan.RISK_PATHS


def test_workers_that_load_the_plan_reach_the_same_bits(monkeypatch):
    monkeypatch.setattr(runner, "_SERIAL_SECONDS", 0.0)
    bermudan = trade("vanilla", "bermudan", option="put", exercise=3)
    request = {"market": market(FLAT), "trades": [*BOOK, barrier(), bermudan], "risk": "by_trade"}
    request["simulation"] = {"paths": 2**14, "seed": 2}
    alone, shared = (mcrisk.run("book-price", request, workers=count) for count in (1, 3))
    assert alone["result"] == shared["result"]


def test_the_options_of_a_simulation_take_effect():
    options = {"scheme": "euler", "steps_per_year": 2, "estimate_bias": True, "confidence": 0.5}
    job = priced(FLAT, BOOK, 2**16, options | {"variance_reduction": ["antithetic"]})
    diagnostics, value = job["diagnostics"], job["result"]["value"]
    assert (diagnostics["scheme"], diagnostics["steps"]) == ("euler", 2)
    assert diagnostics["techniques"] == ["antithetic"]
    assert diagnostics["bias"]["std_error"] > 0
    assert value["ci"][1] - value["value"] == pytest.approx(0.674 * value["std_error"], rel=0.01)


def test_the_number_of_groups_has_a_limit(monkeypatch):
    monkeypatch.setattr(survey, "MAX_GROUPS", 1)
    assert "2 sets of paths" in refusals(market(FLAT), BOOK)["trades"]
