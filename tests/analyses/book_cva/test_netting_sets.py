"""Netting sets, shares, new trades, and risk to the quotes."""

import numpy as np
import pytest

import mcrisk
from mcrisk.kinds import KINDS
from mcrisk.tables.results import result_tables
from tests.analyses.book_cva.support import (
    FORWARD,
    QUOTES,
    assert_near,
    euribor_swap,
    main_set,
    option,
    request,
    run,
    swap,
)
from tests.support.pricing import codes

GRID = ["6M", "13M", "19M", "31M", "43M"]
PLAIN = {"paths": 2**11, "seed": 1, "variance_reduction": "none"}
COLLATERAL = {"threshold": 5000, "margin_period_days": 10}
TRADES = [swap(), euribor_swap(side="receiver"), FORWARD, option(quantity=-30)]


def cva(trades, grid=GRID, **fields):
    return run(trades, grid, **{"simulation": PLAIN} | fields)["result"]["cva"]["value"]


def test_totals_are_sums_and_fva_follows_from_the_profile():
    sets = {"a": {"counterparty": "BOLT"}, "b": {"counterparty": "ACME", "collateral": COLLATERAL}}
    trades = [trade | {"netting_set": "ab"[n % 2]} for n, trade in enumerate(TRADES)]
    quotes = {"hazard/BANK": 0.01}
    job = run(trades, GRID, netting_sets=sets, own="BANK", funding_spread=0.01, quotes=quotes)
    result, first = job["result"], job["result"]["netting_sets"]["a"]
    for name in ("cva", "dva", "fva"):
        parts = [own[name]["value"] for own in result["netting_sets"].values()]
        assert result[name]["value"] == pytest.approx(sum(parts), rel=1e-12)
    times = np.append(0, first["profile"]["times"])
    owed, owing = ([e["value"] for e in first["profile"][f"discounted_{n}"]] for n in ("ee", "ene"))
    funded = 0.01 * np.diff(times) * np.exp(-0.05 * times[:-1])
    assert first["fva"]["value"] == pytest.approx(funded @ np.subtract(owed, owing))
    assert first["cva"]["value"] == pytest.approx(-0.7 * np.diff(np.exp(-0.04 * times)) @ owed)
    assert first["dva"]["value"] == pytest.approx(-0.6 * np.diff(np.exp(-0.01 * times)) @ owing)
    tables = result_tables(job)
    assert [row["trade"] for row in tables["contributions"].rows] == [
        "t0",
        "t2",
        "t1",
        "t3",
    ]
    assert tables["profile"].rows[5]["dates"] == "2027-06-21"


def test_a_trades_share_is_the_derivative_by_its_size():
    shares = main_set(TRADES, GRID, simulation=PLAIN)["contributions"]
    for number, trade in list(enumerate(TRADES))[1::2]:
        up, down = (
            cva(
                [t | {"quantity": t.get("quantity", 1) * size} if t is trade else t for t in TRADES]
            )
            for size in (1 + 1e-6, 1 - 1e-6)
        )
        assert shares[f"t{number}"]["value"] == pytest.approx((up - down) / 2e-6, rel=1e-4)


@pytest.mark.parametrize("terms", [{}, {"collateral": COLLATERAL}], ids=["plain", "collateral"])
def test_new_trades_add_the_difference_on_the_same_paths(terms):
    new = swap(id="new", side="receiver", maturity="3Y")
    result = run(TRADES, GRID, simulation=PLAIN, terms=terms, new_trades=[new])["result"]
    before, after = cva(TRADES, terms=terms), cva([*TRADES, new], terms=terms)
    assert result["cva"]["value"] == pytest.approx(before, rel=1e-6)
    assert result["incremental_cva"]["value"] == pytest.approx(after - before, rel=1e-4)
    assert "new" not in result["netting_sets"]["main"]["contributions"]


def test_a_first_trade_with_a_new_counterparty():
    sets = {"old": {"counterparty": "BOLT"}, "first": {"counterparty": "BOLT"}}
    new = [swap(id="new", netting_set="first")]
    job = run([swap(netting_set="old")], GRID, netting_sets=sets, new_trades=new)
    old, first = job["result"]["netting_sets"].values()
    assert first["cva"] == first["value"] == {"value": 0, "std_error": 0, "ci": [0, 0]}
    assert first["incremental_cva"]["value"] == pytest.approx(old["cva"]["value"])


def test_risk_to_each_kind_of_quote_is_that_of_a_bump_and_refit():
    cap = {"type": "cap", "index": "USD-SOFR", "option": "put", "strike": 0.04, "notional": 1e6}
    terms = {"counterparty": "ACME", "collateral": COLLATERAL}
    terms["wrong_way"] = {"correlation": 0.3, "asset": "EURUSD"}
    trades, fields = [*TRADES, cap | {"maturity": "3Y"}], {"terms": terms}
    fields |= {"models": {"GBP": {"sigma": 0.008}}}
    risk = run(trades, GRID, simulation=PLAIN, risk=True, **fields)["result"]["risk"]
    assert "hazard/BOLT" not in risk
    for id in (
        *("rate/USD-SOFR/3Y", "rate/EUR-EURIBOR-6M/10Y", "fx/GBPUSD", "equity/EUR/SX5E"),
        *("vol/USD-SOFR/1Y/5Y", "vol/EURUSD/10Y", "vol/SX5E", "correlation/USD/EUR", "cds/ACME/5Y"),
    ):
        step = 1e-6 * QUOTES[id]
        up, down = (cva(trades, quotes={id: QUOTES[id] + s}, **fields) for s in (step, -step))
        assert risk[id]["value"] == pytest.approx((up - down) / (2 * step), rel=2e-3), id


def test_a_bump_on_one_seed_seldom_changes_the_sobol_points():
    id, simulation = "vol/EURUSD/10Y", {"paths": 512, "seed": 1, "variance_reduction": ["sobol"]}
    jobs = [
        run(TRADES, GRID, quotes={id: QUOTES[id] * scale}, simulation=simulation)
        for scale in np.linspace(0.95, 1.05, 11)
    ]
    steps = np.diff([job["result"]["cva"]["value"] for job in jobs])
    # So short a ladder crosses at most one edge of the rounding.
    assert np.isclose(steps, np.median(steps), rtol=0.2).sum() >= len(steps) - 1


BERMUDAN = swap(type="swaption", exercise=["2027-12-17", "2028-12-19"], start="2027-12-21")
BARRIER = option("barrier", barrier=4200, direction="down", knock="out", monitoring=4)


@pytest.mark.parametrize(
    ("trades", "terms", "id"),
    [
        ([BERMUDAN, swap(side="receiver", notional=5e5)], {}, "rate/USD-SOFR/10Y"),
        ([BERMUDAN], {}, "vol/USD-SOFR/1Y/5Y"),
        ([swap()], {"collateral": {"minimum_transfer": 15000}}, "vol/USD-SOFR/1Y/5Y"),
        ([BARRIER], {}, "vol/SX5E"),
    ],
    ids=["exercise", "vega", "minimum transfer", "barrier"],
)
def test_risk_through_a_jump_against_a_wide_bump(trades, terms, id):
    """The bump has noise of its own, about as much as the adjoint's."""
    fields = {"terms": terms, "models": {}, "paths": 2**16, "pfe_levels": []}
    risk, step = run(trades, GRID, risk=True, **fields)["result"]["risk"][id], 0.04 * QUOTES[id]
    up, down = (
        run(trades, GRID, quotes={id: QUOTES[id] + s}, **fields)["result"]["cva"]["value"]
        for s in (step, -step)
    )
    assert_near([risk], [(up - down) / (2 * step)], 0.08, bias=0.02)


def test_a_driver_that_no_trade_needs_acts_through_its_correlation():
    """A payer swap gains as rates rise. So it is as if default were tied, less closely, to them."""
    quotes = {"correlation/SX5E/USD": 0.5}
    through, direct, alone = (
        run([swap()], GRID, quotes=given, terms={"wrong_way": {"correlation": rho, "asset": name}})
        for given, rho, name in ((quotes, 0.6, "SX5E"), (quotes, 0.3, "USD"), ({}, 0.6, "SX5E"))
    )
    bias = 4 * direct["result"]["cva"]["std_error"] / direct["result"]["cva"]["value"]
    assert_near([through["result"]["cva"]], [direct["result"]["cva"]["value"]], 0.01, bias)
    assert any("`wrong_way` had no effect" in text for text in alone["diagnostics"]["warnings"])
    assert alone["result"]["cva"]["value"] < 0.7 * direct["result"]["cva"]["value"]


def test_a_stored_plan_gives_the_same_bits():
    kind = KINDS["book-cva"]
    fields = request([*TRADES, BARRIER], ["6M", "1Y"], 512, risk=True, new_trades=[swap(id="new")])
    plan = kind.plan_types[0].make(kind.request_type.parse(fields))
    loaded = kind.load_plan(plan.model_dump_json())
    assert loaded.report(loaded.simulate(0)) == plan.report(plan.simulate(0))


def test_the_default_grid_and_a_step():
    def dates(grid):
        return main_set([swap(maturity="2028-05-02")], grid, 64)["profile"]["dates"]

    assert dates(None)[10:] == ["2027-11-21", "2027-12-21", "2028-03-21", "2028-06-21"]
    assert dates("9M") == ["2027-09-21", "2028-06-21"]
    assert dates(["1Y", "2027-12-21", "1W"]) == ["2026-12-28", "2027-12-21"]


def test_a_grid_that_outlasts_a_trade():
    """No volatility is fitted past the forward's end, where this one could not be met."""
    assert "grid_starts_late" in codes(run([FORWARD], ["40Y"], 64))


def test_a_book_that_has_ended_has_no_exposure():
    job = run([swap(start="2020-01-06")], None, risk=True)
    assert job["result"]["cva"] == {"value": 0, "std_error": 0, "ci": [0, 0]}
    assert "trade_ended" in codes(job)


def test_the_example_runs_to_a_target():
    fields = mcrisk.example("book-cva") | {"simulation": {"target": {"relative_error": 0.004}}}
    charge = mcrisk.run("book-cva", fields, workers=1)["result"]["cva"]
    assert 0 < charge["std_error"] <= 0.004 * charge["value"]
