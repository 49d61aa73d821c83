"""Bad input is refused at its field, with the trade or the quote that it concerns."""

import pytest

from tests.analyses.book_cva.support import FORWARD, MODELS, option, refusals, swap

TWO_SETS = {"a": {"counterparty": "BOLT"}, "b": {"counterparty": "ACME"}}
CDS = {"type": "cds", "name": "ACME", "currency": "USD", "side": "buyer", "notional": 1e6}
CDS |= {"coupon": 0.01, "maturity": "5Y"}
SHARE = {"type": "equity", "underlying": "SX5E"}
BARRIER = option("barrier", barrier=4200, direction="down", knock="out", monitoring=4)
TRIGGER = {"type": "script", "underlying": "SX5E", "maturity": "2Y", "variables": {"count": 0}}
TRIGGER["events"] = [{"times": 4, "code": "if spot() > 5000:\n    count += 1\npay(count)"}]
COLLATERALISED_RISK = {"risk": True, "terms": {"collateral": {}}}
LONG_CAP = {"type": "cap", "index": "USD-SOFR", "option": "call", "strike": 0.04, "notional": 1}


@pytest.mark.parametrize(
    ("trades", "fields", "place", "words"),
    [
        ([swap(netting_set="mian")], {}, "trades.0.netting_set", "'t0': 'mian' is not in"),
        ([swap()], {"netting_sets": TWO_SETS}, "trades.0.netting_set", "is required"),
        ([swap(), CDS], {}, "trades.1.type", "'t1': book-cva cannot value a cds"),
        ([swap()], {"terms": {"counterparty": "X"}}, "netting_sets.main.counterparty", "cds/X/5Y"),
        ([swap()], {"excess_drifts": {"SX5": 0.05}}, "excess_drifts.SX5", "mean 'SX5E'"),
        ([swap()], {"own": "BANK"}, "own", "hazard/BANK"),
        ([FORWARD], {"models": {}}, "models.GBP", "trade 't0', and has no volatility"),
        ([SHARE], {"quotes": {"vol/SX5E": None}}, "market.quotes", "vol/SX5E"),
        ([FORWARD], {"quotes": {"vol/GBPUSD": 0.01}}, "market.quotes.vol/GBPUSD", "too low"),
        (
            [FORWARD],
            {"quotes": {"vol/GBPUSD": 0.01}},
            "market.quotes.vol/GBPUSD",
            "correlation/GBP",
        ),
        (
            [FORWARD],
            {"quotes": {"correlation/USD/EUR": 0.99}},
            "market.quotes.correlation/USD/EUR",
            "semi",
        ),
        (
            [swap()],
            {"terms": {"wrong_way": {"correlation": 0.3, "asset": "USDEUR"}}},
            "netting_sets.main.wrong_way.asset",
            "as it is quoted",
        ),
        ([swap()], {"new_trades": [swap(id="t0")]}, "new_trades.0.id", "also the id"),
        ([swap()], {"new_trades": [swap("X", id="n")]}, "new_trades.0.index", "trade 'n'"),
        ([swap()], {"grid": ["1Y", "2020-01-01"]}, "grid.1", "before as_of"),
        ([swap()], {"grid": "1D"}, "grid", "over 1,000 dates"),
        ([SHARE], {"grid": None}, "grid", "shares alone have no end"),
        ([LONG_CAP | {"maturity": "50Y"}] * 30, {"grid": "3M"}, "grid", "1,000,000 values"),
        ([swap(maturity="30Y")], {"models": {"USD": {"sigma": 0.5}}}, "models.USD", "too volatile"),
        ([swap()], {"simulation": {"steps_per_year": 12}}, "simulation.steps_per_year", "exact"),
        ([swap(), BARRIER], COLLATERALISED_RISK, "trades.1", "'t1': has a value that jumps"),
        ([TRIGGER], COLLATERALISED_RISK, "trades.0", "has a value that jumps"),
        ([option(exercise="american")], COLLATERALISED_RISK, "trades.0", "has a value that jumps"),
        (
            [option(underlying="GBPUSD", strike=1.3)],
            {"risk": True, "models": MODELS, "quotes": {"correlation/GBP/GBPUSD": -1.0}},
            "risk",
            "singular",
        ),
    ],
)
def test_refusal(trades, fields, place, words):
    found = refusals(trades, **{"grid": ["1Y", "3Y"]} | fields)
    assert list(found) == [place]
    assert words in found[place]
