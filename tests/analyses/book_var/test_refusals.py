"""Histories and windows that cannot serve a book, and days on which it cannot be valued."""

from functools import partial

import numpy as np
import pytest

from mcrisk.analyses.book_stress import scenario_request
from tests.analyses.book_stress.jobs import refused, succeeded
from tests.analyses.book_var.histories import inline, random_levels
from tests.books.samples import AS_OF, small_market, swap, warning_codes

MARKET = small_market(equity__USD__X=100)
BOOK = [swap(), {"id": "shares", "type": "equity", "underlying": "X"}]
RATE, PRICE = random_levels(MARKET, 30, ids=["rate/USD-SOFR/5Y", "equity/USD/X"]).values()
DATES = inline(AS_OF, {"X": PRICE})["dates"]
errors = partial(refused, "book-var", MARKET, BOOK)


def history(**columns):
    return {"history": inline(AS_OF, columns)}


def changed(row, place, value):
    return np.where(np.arange(len(row)) == place, value, row)


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"history": "unknown"}, "history", "no such history"),
        ({"window": 31}, "window", "need 32 rows, and it has 31"),
        ({"horizon_days": 12}, "window", "need 32 rows"),
        ({"backtest_days": 11}, "backtest_days", "need 32 rows"),
        (
            history(X=np.where(np.arange(31) % 2, np.nan, PRICE)),
            "window",
            "'X' has the fewest values: 16 on 31 dates",
        ),
        (history(Y=PRICE), "history", "no column for any quote that the book depends on"),
        (history(X=changed(PRICE, 25, -1)), "history", f"wrong sign on {DATES[25]}"),
        (history(**{"rate/USD-SOFR/5Y": 100 * RATE}), "history", "the scale 0.01"),
        (history(**{"X": PRICE, "equity/USD/X": PRICE}), "columns", "both columns of equity/USD/X"),
        ({"columns": {"x": {"quote": "X"}}}, "columns.x", "no such column"),
        ({"columns": {"X": {"quote": "rate/USD-SOFR"}}}, "columns.X.quote", "is not a quote id"),
        ({"columns": {"X": {"quote": "X", "scale": 0}}}, "columns.X.scale", "greater than"),
        ({"history": {"dates": DATES, "values": {"X": [1]}}}, "history.values.X", "has 1 entries"),
        (
            {"history": {"dates": DATES[:1] * 2, "values": {"X": [1, 2]}}},
            "history.dates",
            "repeated",
        ),
        ({"levels": [99]}, "levels.0", "0.99"),
        ({"method": "monte_carlo", "window": 5}, "window", "at least 10"),
        ({"method": "monte_carlo", "simulation": {"scheme": "euler"}}, "simulation.scheme", "VaR"),
        (
            history(X=PRICE.round(-1) + np.arange(31) // 8)
            | {"method": "monte_carlo", "marginals": "student_t"},
            "marginals",
            "unchanged",
        ),
    ],
)
def test_a_bad_request_names_its_field(fields, field, words):
    [(found, message)] = errors(**history(X=PRICE) | {"window": 20} | fields)
    assert found == field and words in message


@pytest.mark.parametrize("tried", [3, 0], ids=["in the check", "in the job"])
def test_a_day_on_which_no_curve_can_be_built_is_named(monkeypatch, tried):
    monkeypatch.setattr(scenario_request, "_TRIED_SCENARIOS", tried)
    rates = RATE + 0.9 * (np.arange(31) >= 25)
    [(field, message)] = errors(**history(**{"rate/USD-SOFR/5Y": rates}), window=20)
    assert field == "history" and "rate/USD-SOFR/5Y: no curve can meet" in message
    assert message.startswith(f"the scenario of {DATES[25]} (the change from {DATES[24]})")


def test_such_a_day_is_named_if_only_the_backtest_has_it():
    rates = RATE + 0.9 * (np.arange(31) >= 5)
    fields = history(**{"rate/USD-SOFR/5Y": rates}) | {"window": 20}
    succeeded("book-var", MARKET, BOOK, **fields)
    [(_, message)] = errors(**fields, backtest_days=10)
    assert DATES[5] in message


def test_suspect_columns_are_warned_of():
    def codes(mapping=None, **columns):
        fields = history(**columns) | {"columns": mapping or {}, "window": 30, "levels": [0.8]}
        return set(warning_codes(succeeded("book-var", MARKET, BOOK, **fields)))

    split = PRICE / (1 + 3 * (np.arange(31) > 20))
    assert codes(X=split) - codes(X=PRICE) == {"suspect_prices"}
    assert "suspicious_unit" in codes(**{"rate/USD-SOFR/5Y": RATE + 0.9})
    in_percent = {"5Y": {"quote": "rate/USD-SOFR/5Y", "scale": 0.01}}
    assert codes(in_percent, **{"5Y": RATE}) - codes(in_percent, **{"5Y": 100 * RATE}) == {
        "suspicious_unit"
    }
