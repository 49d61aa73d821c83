"""Desk units, against moving the input by the unit that a row names and valuing again."""

import pytest

import mcrisk
from mcrisk.tables.results import result_tables
from mcrisk.tables.units import shift_text

QUOTES = {
    "rate/USD-SOFR/10Y": 0.039,
    "rate/USD-SOFR/6M": 0.037,
    "rate/USD-SOFR/2Y": 0.035,
    "rate/EUR-ESTR/2Y": 0.021,
    "fx/EURUSD": 1.17,
    "equity/USD/A": 84.5,
    "dividend_yield/A": 0.02,
    "vol/A/1Y": 0.28,
    "vol/USD-SOFR/1Y/5Y": 0.009,
    "cds/B/5Y": 0.012,
    "recovery/B": 0.4,
}
SWAP = {"index": "USD-SOFR", "side": "payer", "notional": 1e7, "fixed_rate": 0.04, "maturity": "5Y"}
CALL = {"underlying": "A", "option": "call", "strike": 90, "maturity": "2027-12-21"}
CDS = {"name": "B", "currency": "USD", "side": "buyer", "notional": 1e6, "coupon": 0.05}
TRADES = [
    {"id": "swaption", "type": "swaption", "exercise": "2027-12-21", **SWAP},
    {"id": "swap", "type": "swap", **SWAP},
    {"id": "call", "type": "vanilla", "quantity": 1000, **CALL},
    {"id": "cds", "type": "cds", "maturity": "5Y", **CDS},
    {
        "id": "fx",
        "type": "fx_forward",
        "pair": "EURUSD",
        "notional": 1e6,
        "strike": 1.2,
        "maturity": "1Y",
    },
]
BOOK = {"market": {"as_of": "2026-12-21", "quotes": QUOTES}, "trades": TRADES, "currency": "USD"}
ONE = {"value": 1.0, "std_error": 0.1, "ci": [0.8, 1.2]}
UNITS = {
    **dict.fromkeys(QUOTES, "bp"),
    **{"fx/EURUSD": "1%", "equity/USD/A": "1%", "vol/A/1Y": "vol point", "recovery/B": "0.01"},
}


def size(unit, level):
    return {"bp": 1e-4, "1%": 0.01 * level, "vol point": 0.01, "0.01": 0.01}[unit]


@pytest.fixture(scope="module")
def tables():
    return result_tables(mcrisk.run("book-price", BOOK | {"risk": "by_trade"}, workers=1))


def test_a_books_risk_is_the_pnl_of_the_move_that_its_unit_names(tables):
    scenarios = [
        {"name": f"{id} {sign}", "shifts": [{"quotes": id, "add": sign * size(unit, QUOTES[id])}]}
        for id, unit in UNITS.items()
        for sign in (1, -1)
    ]
    found = mcrisk.run("book-stress", BOOK | {"scenarios": scenarios}, workers=1).result[
        "scenarios"
    ]
    rows = {row["quote"]: row for row in tables["risk"].rows}
    assert {id: row["unit"] for id, row in rows.items()} == {
        id: f"USD per {unit}" for id, unit in UNITS.items()
    }
    for id, row in rows.items():
        central = (found[f"{id} 1"]["pnl"].value - found[f"{id} -1"]["pnl"].value) / 2
        assert row["desk_value"]["value"] == pytest.approx(central, rel=1e-3), id
        own = [each["desk_value"] for each in tables["trades_risk"].rows if each["quote"] == id]
        assert sum(each["value"] for each in own) == pytest.approx(central, rel=1e-3), id


def test_the_ladder_runs_by_tenor_and_sums_each_curve(tables):
    ladder = tables["risk_ladder"]
    assert ladder.columns == ["curve", "unit", "total", "6M", "1Y", "2Y", "5Y", "10Y"]
    risk = {row["quote"]: row["desk_value"]["value"] for row in tables["risk"].rows}
    sofr = next(row for row in ladder.rows if row["curve"] == "rate/USD-SOFR")
    parts = [risk[f"rate/USD-SOFR/{tenor}"] for tenor in ("6M", "2Y", "10Y")]
    assert [sofr[tenor]["value"] for tenor in ("6M", "2Y", "10Y")] == parts
    assert (sofr["1Y"], sofr["total"]["value"]) == (None, pytest.approx(sum(parts)))


def greeks_job(model, greeks, sensitivities=None):
    """With every figure 1, so that a row's desk value is the size of its move."""
    result = {"greeks": dict.fromkeys(greeks, ONE), "sensitivities": sensitivities}
    return {"request": {"model": model}, "result": result, "diagnostics": None}


@pytest.mark.parametrize(
    ("model", "greek", "unit", "move"),
    [
        ({"type": "black_scholes", "spot": 50, "volatility": 0.2}, "delta", "per 1%", 0.5),
        ({"type": "heston", "spot": 50, "v0": 0.04}, "gamma", "per 1% per 1%", 0.25),
        ({"type": "heston", "spot": 50, "v0": 0.04}, "vanna", "per 1% per vol point", 0.005),
        ({"type": "heston", "spot": 50, "v0": 0.04}, "theta", "per day", 1 / 365),
        ({"type": "cev", "spot": 50, "sigma": 2}, "vega", "per 1% of sigma", 0.02),
        ({"type": "sabr", "forward": -0.001, "alpha": 0.02}, "delta", "per bp", 1e-4),
        ({"type": "hull_white", "sigma": 0.01}, "delta", "per bp", 1e-4),
        ({"type": "hull_white", "sigma": 0.01}, "vega", "per bp", 1e-4),
        ({"type": "diffusion"}, "delta", "per unit", 1),
    ],
)
def test_a_greeks_unit_follows_its_model(model, greek, unit, move):
    (row,) = result_tables(greeks_job(model, [greek]))["greeks"].rows
    assert row["unit"] == unit
    assert row["desk_value"]["value"] == pytest.approx(move)
    assert row["desk_value"]["std_error"] == pytest.approx(move / 10)


def test_a_sensitivity_is_named_by_its_time():
    found = {"spots": [ONE, ONE], "rate": {"times": [0.5, 2], "zero_rates": [ONE, ONE]}}
    rows = result_tables(greeks_job({"spots": [50, 200]}, [], found))["sensitivities"].rows
    assert [(row["label"], row["desk_value"]["value"], row["unit"]) for row in rows] == [
        ("Spot, [0]", 0.5, "per 1%"),
        ("Spot, [1]", 2.0, "per 1%"),
        ("Zero rate, 0.5 y", 1e-4, "per bp"),
        ("Zero rate, 2 y", 1e-4, "per bp"),
    ]


def test_a_shift_is_said_as_a_desk_says_it():
    assert shift_text("rate/*", "add", -0.0025) == "-25 bp"
    assert shift_text("equity/*", "multiply", 0.7) == "-30%"
    assert shift_text("vol/A/*", "add", 0.05) == "+5 vol points"
    assert shift_text("vol/USD-SOFR/*", "add", 0.001) == "+10 bp"
    assert shift_text("equity/USD/A", "add", 3) == "+3"
