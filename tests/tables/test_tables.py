"""A result laid out as tables, and written for a spreadsheet."""

import csv
import io
import json

import openpyxl
import pytest

import mcrisk
from mcrisk.files.options import FileOptions
from mcrisk.files.reader import read_table
from mcrisk.tables.display import shown_tables
from mcrisk.tables.export import as_csv, as_workbook
from mcrisk.tables.results import result_tables
from mcrisk.tables.table import ResultTable
from tests.uploads.desk import VALUATION


def estimate(value):
    return {"value": value, "std_error": 0.5, "ci": [value - 1, value + 1]}


def csv_rows(table):
    return list(csv.reader(io.StringIO(as_csv(table).decode("utf-8-sig"), newline="")))


def test_a_books_tables_hold_its_result():
    job = mcrisk.run("book-price", VALUATION | {"risk": "by_trade", "cash_flows": True})
    tables, swap = result_tables(job), job.result["trades"]["+1+1"]
    assert list(tables) == [
        "figures",
        "trades",
        "trades_risk",
        "trades_cash_flows",
        "risk_ladder",
        "risk",
    ]
    assert csv_rows(tables["figures"])[1][:3] == ["value", "Value", repr(job.headline.value)]
    assert list(tables["trades"].shown.values()) == ["Trade", "Value (USD)", "Par rate (%)"]
    first = tables["trades"].rows[0]
    assert first["par_rate"].value == pytest.approx(0.0358)
    assert first["par_rate_percent"]["value"] == pytest.approx(3.58)
    flows = [row for row in tables["trades_cash_flows"].rows if row["trade"] == "+1+1"]
    assert sum(row["present_value"] for row in flows) == pytest.approx(swap["value"].value)
    assert {row["quote"]: row["value"] for row in tables["risk"].rows} == job.result["risk"]


def test_lists_and_parallel_lists_are_tables():
    profile = {"times": [1.0, 2.0], "pfe": [[estimate(3), estimate(4)]]}
    job = {
        "request": {"levels": [0.9, 0.99], "pfe_levels": [0.95]},
        "result": {"var": [estimate(1), estimate(2)], "profile": profile},
        "diagnostics": {"warnings": ["beware"]},
    }
    tables = result_tables(job)
    assert [row[:6] for row in csv_rows(tables["figures"])] == [
        ["figure", "label", "value", "std_error", "ci_low", "ci_high"],
        ["var.0", "VaR 90%", "1", "0.5", "0", "2"],
        ["var.1", "VaR 99%", "2", "0.5", "1", "3"],
    ]
    assert csv_rows(tables["profile"]) == [
        ["times", "pfe.0", "pfe.0_std_error", "pfe.0_ci_low", "pfe.0_ci_high"],
        ["1.0", "3", "0.5", "2", "4"],
        ["2.0", "4", "0.5", "3", "5"],
    ]
    assert tables["profile"].shown == {"times": "Years", "pfe.0": "PFE 95%"}
    assert csv_rows(tables["warnings"]) == [["message"], ["beware"]]


def test_a_warning_marks_the_rows_of_its_figure_and_no_others():
    trades = {id: {"value": estimate(1)} for id in ("a", "a.b", "c")}
    risk = {"fx/EURUSD": estimate(1)}
    about = {"trades.a.b.value": "one", "risk": "all", None: "none"}
    details = [{"figure": figure, "message": message} for figure, message in about.items()]
    result = {"value": estimate(3), "trades": trades, "risk": risk}
    tables = result_tables({"result": result, "diagnostics": {"warning_details": details}})
    assert [row["warning"] for row in tables["trades"].rows] == [None, "one", None]
    assert [tables[name].rows[0]["warning"] for name in ("figures", "risk")] == [None, "all"]


def test_trades_may_have_any_ids():
    trades = {name: {"value": estimate(1)} for name in ("value", "std_error", "ci")}
    job = mcrisk.Job({"result": {"trades": trades}, "diagnostics": None})
    assert [row["trade"] for row in result_tables(job)["trades"].rows] == list(trades)


TEXTS = ["=1+1", "+1", "-1", "@SUM(A1)", "007", "1E5", 'é<&>"\n,', "a\x1b\x00b", "_x0041_"]
OF_TEXTS = ResultTable("trades", [{"trade": text, "value": -0.1} for text in TEXTS])


def test_no_text_is_a_formula_in_csv():
    shown = [f"'{text}" for text in TEXTS[:4]] + TEXTS[4:]
    assert csv_rows(OF_TEXTS)[1:] == [[text, "-0.1"] for text in shown]
    assert as_csv(OF_TEXTS).startswith(b"\xef\xbb\xbf")


def test_text_stays_text_in_a_workbook():
    content = as_workbook([OF_TEXTS, ResultTable("risk", [{"a": None, "b": 1}, {"a": 2}])])
    book = openpyxl.load_workbook(io.BytesIO(content))
    assert list(book["risk"].values) == [("a", "b"), (None, 1), (2, None)]
    _, *rows = book["trades"].rows
    assert {(text.data_type, number.value) for text, number in rows} == {("s", -0.1)}
    assert [text.value for text, _ in rows[:-2]] == TEXTS[
        :-2
    ]  # openpyxl leaves escapes as they are
    assert read_table(content, FileOptions(sheet="trades"), bool, []).column(0)[1:] == TEXTS


def test_a_long_table_of_details_is_made_only_if_it_is_wanted():
    risk = {"fx/EURUSD": estimate(1), "vol/A": estimate(2)}
    trades = {str(i): {"value": estimate(1), "risk": risk} for i in range(6001)}
    job = {"result": {"trades": trades}, "diagnostics": None}
    trades, details = json.loads(shown_tables(result_tables(job, ()).values(), 12_000))["tables"]
    assert (len(trades["rows"]), details["count"], details["rows"]) == (6001, 12_002, None)
    assert len(result_tables(job, ["trades_risk"])["trades_risk"].rows) == 12_002
