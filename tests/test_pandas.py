"""DataFrames and paths in a request, and a result's tables as DataFrames."""

import runpy
import sys
from datetime import datetime

import pandas as pd
import pytest

import mcrisk
from mcrisk.client import Client
from tests.uploads.desk import AS_OF, MARKET, QUOTES_CSV, TRADES, VALUATION

QUOTES = pd.Series(MARKET["quotes"])


@pytest.fixture(scope="module")
def expected():
    return mcrisk.run("book-price", VALUATION)


@pytest.mark.parametrize(
    "quotes", [QUOTES, QUOTES.rename("mid").rename_axis("quote").reset_index()], ids=type
)
@pytest.mark.parametrize("by_id", [False, True])
def test_frames_give_what_json_does(expected, quotes, by_id):
    trades = pd.DataFrame(TRADES).set_index("id") if by_id else pd.DataFrame(TRADES)
    market = {"as_of": pd.Timestamp(AS_OF), "quotes": quotes}
    job = mcrisk.run("book-price", VALUATION | {"market": market, "trades": trades})
    assert job.result == expected.result and job.warnings == []


def test_cells_may_hold_lists_and_timestamps():
    swap = TRADES[0] | {"notional": [2e7, 1e7], "maturity": "2028-12-23", "payment_lag": 1}
    as_json = mcrisk.run("book-price", VALUATION | {"trades": [swap, TRADES[0] | {"id": "b"}]})
    frame = pd.DataFrame([swap | {"maturity": datetime(2028, 12, 23)}, TRADES[0] | {"id": "b"}])
    assert mcrisk.run("book-price", VALUATION | {"trades": frame}).result == as_json.result


def test_a_client_takes_frames_and_paths(expected, service, tmp_path):
    (path := tmp_path / "quotes.csv").write_bytes(QUOTES_CSV)
    with Client(str(service.client.base_url)) as client:
        for quotes in (path, str(path)):
            given = {"market": {"as_of": AS_OF, "quotes": quotes}, "trades": pd.DataFrame(TRADES)}
            assert client.run("book-price", VALUATION | given).result == expected.result


def test_a_path_that_is_not_there_is_named():
    with pytest.raises(mcrisk.RequestError, match=r"trades: cannot read 'absent\.csv'"):
        mcrisk.run("book-price", VALUATION | {"trades": "absent.csv"})


def test_a_table_is_a_frame(expected):
    trades = expected.table("trades")
    assert trades.iloc[:, 0].tolist() == ["+1+1", "007"]
    assert trades["value"].sum() == pytest.approx(expected.result["value"].value)
    with pytest.raises(KeyError, match="risk"):
        expected.table("risks")


def test_without_pandas_a_table_says_how_to_get_it(expected, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        expected.table("trades")


def test_the_example_of_a_desks_day_runs(pytestconfig):
    names = runpy.run_path(str(pytestconfig.rootpath / "examples" / "desk_day.py"))
    jobs = [names[name] for name in ("valuation", "stress", "var", "cva")]
    assert [job.status for job in jobs] == ["succeeded"] * 4
    by_set = names["cva"].table("netting_sets")["value"].sum()
    assert by_set == pytest.approx(names["valuation"].result["value"].value)
