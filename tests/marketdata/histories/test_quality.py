"""Warnings of prices that look wrong, and silence on those that do not."""

from datetime import date, timedelta

import numpy as np
import pytest

import mcrisk
from mcrisk.marketdata.histories.history import ReadingOptions
from mcrisk.marketdata.histories.reader import read_history

DAYS = [date(2024, 1, 1) + timedelta(i) for i in range(300)]
RANDOM = np.random.default_rng(5)
PRICES = (80 * np.exp(np.cumsum(RANDOM.normal(0, 0.015, len(DAYS))))).round(2)
YIELDS = (4 + np.cumsum(RANDOM.normal(0, 0.05, len(DAYS)))).round(2)
VOLUMES = RANDOM.lognormal(14, 0.4, len(DAYS)).round()


def file(columns):
    rows = zip(DAYS, *columns.values(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [["Date", *columns], *rows]).encode()


def warnings_of(values):
    return read_history(file({"B": PRICES, "ACME": values}), ReadingOptions()).warnings


def changed(places, factor=1.0, value=None, values=PRICES):
    values = values.copy()
    values[places] = values[places] * factor if value is None else value
    return values


@pytest.mark.parametrize(
    ("values", "words"),
    [
        *[(changed(slice(100, None), f), "split") for f in (1 / 2, 1 / 10, 2 / 3, 8)],
        *[(changed(100, factor), "bad tick") for factor in (100, 0.1, 1.3, 0, -1)],
        (changed(100, value=40.0, values=YIELDS - YIELDS.mean()), "bad tick"),
        (changed(slice(100, 106), value=PRICES[100]), "stale"),
        (changed(slice(100, None), value=PRICES[100]), "stale"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_warning_names_the_asset_and_the_date(values, words):
    (warning,) = warnings_of(values)
    assert warning.startswith("'ACME'") and words in warning and str(DAYS[100]) in warning
    assert str(DAYS[101]) not in warning


@pytest.mark.parametrize(
    "values",
    [
        changed(slice(100, None), 0.75),
        YIELDS - YIELDS.mean(),
        YIELDS - YIELDS.min() - 0.1,
        (PRICES / 100).round(2),
        np.repeat([5.25, 5.0, 4.75, 4.5], 75),
        100 * np.exp(np.cumsum(0.04 * RANDOM.standard_t(5, len(DAYS)))),
    ],
    ids=["a crash", "around 0", "dips below 0", "in cents", "a policy rate", "a cryptocurrency"],
)
def test_real_behaviour_is_not_warned_of(values):
    assert warnings_of(values) == []


@pytest.mark.parametrize(
    ("columns", "held", "code", "words"),
    [
        ({"Close": PRICES, "Volume": VOLUMES}, "Volume", "not_a_price", "a volume"),
        ({"A": PRICES, "B": VOLUMES}, "B", "not_a_price", "a volume"),
        *[({name: YIELDS}, name, "not_a_price", "a yield") for name in ("10 Yr", "DGS10", "US10Y")],
        ({"A": [f"{value}%" for value in YIELDS]}, "A", "not_a_price", "a yield"),
        ({"A": changed(slice(100, None), 0.5)}, "A", "suspect_prices", str(DAYS[100])),
        ({"A": PRICES, "B": changed(100, 10)}, "A", None, ""),
        ({"Open": PRICES, "Close": PRICES}, "Open", None, ""),
        *[({name: YIELDS}, name, None, "") for name in ("PLN", "Exchange rate", "3M Co")],
        ({"High Yield Fund": PRICES}, "High Yield Fund", None, ""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_var_warns_of_what_it_holds(columns, held, code, words):
    request = {
        "market": {"type": "history", "history": mcrisk.File(file(columns))},
        "positions": [{"asset": held, "quantity": 1}],
        "levels": [0.9],
    }
    found = mcrisk.run("var", request, workers=1)["diagnostics"]["warning_details"]
    found = [warning for warning in found if warning["code"] != "file"]  # the upload's own
    assert [warning["code"] for warning in found] == [code] * bool(code)
    assert all(words in warning["message"] and held in warning["message"] for warning in found)
