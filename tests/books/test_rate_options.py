"""Caps, floors and European swaptions: against QuantLib, their risk, and what is refused."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from tests.books import quantlib_rate_options as reference
from tests.books.quantlib_book import ACT_365, day, quantlib_market
from tests.books.samples import (
    AS_OF,
    LEVELS,
    RandomTrades,
    book_price,
    refusals,
    small_market,
    swap,
    warning_codes,
)

FLAT = small_market(vol__USD_SOFR__1Y__5Y=0.01)


def cap(id="a", **fields):
    terms = {"index": "USD-SOFR", "option": "call", "strike": 0.04, "notional": 1e7}
    return {"id": id, "type": "cap", "maturity": "3Y"} | terms | fields


def swaption(id="a", **fields):
    return swap(id, type="swaption", exercise="2027-12-21") | fields


def random_options(seed, count, as_of=AS_OF):
    """New, seasoned and ended ones, on every index and with every option of a swap."""
    random, swaps, trades = np.random.default_rng(seed), RandomTrades(seed, as_of), []
    for number in range(count):
        terms, id = swaps.swap(), f"t{number}"
        if number % 2:
            kept = {name: terms[name] for name in ("start", "end_of_month") if name in terms}
            kept |= {name: terms[name] for name in ("index", "maturity")}
            strike = LEVELS[terms["index"]][0] + random.normal(0.0, 0.005)
            trades.append(cap(id, option=["call", "put"][number // 2 % 2], strike=strike, **kept))
        elif "start" in terms:
            # A long swap is sometimes entered part of the way through.
            late = 700 if terms["maturity"] in ("4Y", "7Y", "13Y") and number % 4 else -7
            exercise = date.fromisoformat(terms["start"]) + timedelta(late)
            trades.append(terms | {"id": id, "type": "swaption", "exercise": str(exercise)})
        else:
            exercise = str(as_of + timedelta(int(random.choice([0, 1, 200, 5000]))))
            trades.append(swaption(id, **terms | {"type": "swaption", "maturity": "30M"}))
            trades[-1]["exercise"] = exercise
    return trades


def peer_value(peer, trade):
    return (reference.cap if trade["type"] == "cap" else reference.european)(peer, trade)


@pytest.mark.parametrize(
    ("seed", "as_of", "outrights"), [(1, AS_OF, False), (2, date(2027, 3, 27), True)]
)
def test_random_trades_against_quantlib(seed, as_of, outrights):
    market = reference.option_market(as_of=as_of, outrights=outrights)
    trades = random_options(seed, 120, as_of)
    found = book_price(market, trades, currency="USD")["result"]["trades"]
    with quantlib_market(market) as peer:
        wanted = [peer_value(peer, trade) for trade in trades]
    assert np.count_nonzero(wanted) > 60
    for trade, value in zip(trades, wanted, strict=True):
        assert found[trade["id"]]["value"]["value"] == pytest.approx(value, abs=0.01), trade


def test_a_cap_and_a_swaption_against_quantlib_s_own_engines():
    index = "EUR-EURIBOR-6M"
    market = reference.option_market()
    market["quotes"] = {id: 0.008 if "vol/" in id else x for id, x in market["quotes"].items()}
    terms = {"index": index, "start": "2029-03-15", "maturity": "6Y"}
    trades = [cap(strike=0.03, **terms), swaption("b", exercise="2029-03-13", **terms)]
    found = book_price(market, trades)["result"]["trades"]
    with quantlib_market(market, "EUR") as peer:
        engine = peer.discounting["EUR"], ql.makeQuoteHandle(0.008), ACT_365
        strip = ql.Cap(peer.swap_legs(trades[1])[1], [0.03])
        strip.setPricingEngine(ql.BachelierCapFloorEngine(*engine[:2]))
        underlying = ql.MakeVanillaSwap(
            ql.Period("6Y"),
            peer.indices[index],
            0.03,
            ql.Period("0D"),
            effectiveDate=day("2029-03-15"),
            nominal=1e7,
            fixedLegDayCount=ql.Thirty360(ql.Thirty360.European),
        )
        option = ql.Swaption(underlying, ql.EuropeanExercise(day("2029-03-13")))
        option.setPricingEngine(ql.BachelierSwaptionEngine(*engine))
        assert found["a"]["value"]["value"] == pytest.approx(strip.NPV(), rel=1e-9)
        assert found["b"]["value"]["value"] == pytest.approx(option.NPV(), rel=1e-9)


def test_each_risk_agrees_with_bumping_quantlib():
    market = reference.option_market()
    indices = ("USD-SOFR", "EUR-EURIBOR-6M")
    trades = [trade for trade in random_options(3, 40) if trade["index"] in indices]
    result = book_price(market, trades, currency="USD", risk="by_trade")["result"]
    assert {"fx/EURUSD", "vol/USD-SOFR/1Y/1Y", "rate/EUR-ESTR/2Y"} <= result["risk"].keys()
    with quantlib_market(market) as peer:
        for id, quote in peer.quotes.items():
            if not any(name in id for name in (*indices, "ESTR", "EURUSD")):
                continue
            level, sides = quote.value(), []
            for bump in (1e-6, -1e-6):
                quote.setValue(level + bump)
                sides.append(np.array([peer_value(peer, trade) for trade in trades]))
            quote.setValue(level)
            slopes = (sides[0] - sides[1]) / 2e-6
            owns = [result["trades"][trade["id"]].get("risk", {}) for trade in trades]
            found = [risk.get(id, {"value": 0})["value"] for risk in (*owns, result["risk"])]
            assert found == pytest.approx([*slopes, slopes.sum()], rel=1e-5, abs=5.0), id


def test_a_cap_less_a_floor_is_a_swap_on_an_amortising_notional():
    notional = [1e7, 8e6, 0, 3e6]
    trades = [
        cap(maturity="1Y", notional=notional),
        cap("b", maturity="1Y", notional=notional, option="put", quantity=-1),
        swap("c", maturity="1Y", notional=notional, fixed_rate=0.04, fixed_frequency="3M"),
    ]
    a, b, c = (t["value"]["value"] for t in book_price(FLAT, trades)["result"]["trades"].values())
    assert a > 1000
    assert a + b == pytest.approx(c, abs=1e-6)


def test_a_matrix_with_gaps_is_read_along_each_expiry_s_own_tenors():
    quotes = {"1Y__2Y": 0.006, "1Y__8Y": 0.009, "3Y__10Y": 0.011}
    ragged = small_market(**{f"vol__USD_SOFR__{id}": value for id, value in quotes.items()})
    trade = swaption(exercise="2028-12-21", fixed_rate=0.04)
    flat = small_market(vol__USD_SOFR__1Y__5Y=0.0075 + 0.0035 * 366 / 731)
    found, wanted = (book_price(m, [trade])["result"]["value"]["value"] for m in (ragged, flat))
    assert found == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("exercise", [str(AS_OF), ["2026-06-01", str(AS_OF)]])
def test_an_option_that_expires_today_is_its_swap_and_needs_no_volatility(exercise):
    trades = [swaption(exercise=exercise, start="2026-12-23"), swap("b")]
    a, b = (t["value"] for t in book_price(small_market(), trades)["result"]["trades"].values())
    assert a["value"] == pytest.approx(b["value"]) != 0


@pytest.mark.parametrize(
    ("trade", "code"),
    [
        (swaption(exercise="2026-12-18"), "trade_ended"),
        (swaption(exercise=["2025-12-18", "2026-12-18"]), "trade_ended"),
        (cap(start="2020-01-02"), "trade_ended"),
        (cap(strike=0.75), "implausible_rate"),
        (swaption(fixed_rate=0.75), "implausible_rate"),
    ],
)
def test_warnings(trade, code):
    job = book_price(FLAT, [trade])
    assert warning_codes(job) == [code]
    assert job["result"]["value"]["value"] == pytest.approx(0.0, abs=1e-6)


@pytest.mark.parametrize(
    ("trade", "field", "words"),
    [
        (cap(index="EUR-ESTR"), "", "such as vol/EUR-ESTR/1Y/5Y"),
        (swaption(index="EUR-ESTR"), "", "such as vol/EUR-ESTR/1Y/5Y"),
        (swaption(index="EUR-ESTR", exercise=["2027-12-21"]), "", "such as vol/EUR-ESTR/1Y/5Y"),
        (cap(start="2026-11-02"), "", "fixing/USD-SOFR/2026-11-02"),
        (cap(index="SOFR"), ".index", "USD-SOFR"),
        (swaption(index="SOFR"), ".index", "USD-SOFR"),
        (cap(notional=[1, 2]), ".notional", "has 12 periods"),
        (cap(strike=4), ".strike", "percentage"),
        (swaption(exercise=3), ".exercise", "a date, or a list"),
        (swaption(exercise=["2027-12-21"] * 2), ".exercise", "repeated"),
        (swaption(exercise=["2027-12-21", "2032-06-01"]), ".exercise", "no swap to enter"),
        (swaption(start="2027-01-04", maturity="6M"), ".exercise", "no swap to enter"),
        (swaption(maturity="2027-06-01"), ".maturity", "must be after the start"),
        (
            swaption(exercise=[f"{y}-01-04" for y in range(2030, 2090)], maturity="70Y")
            | {"fixed_frequency": "1W"},
            ".exercise",
            "the limit is 100,000",
        ),
    ],
)
def test_refusals(trade, field, words):
    found = refusals(FLAT, [swap("sound"), trade])
    assert list(found) == [f"trades.1{field}"]
    assert words in found[f"trades.1{field}"]
    assert "trade 'a'" in found[f"trades.1{field}"]
