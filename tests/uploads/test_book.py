"""One book, saved in the ways that people save it; and what is said of a faulty one."""

import csv
import io
import json
from datetime import date
from typing import Annotated, Literal

import pytest
from pydantic import Field

from mcrisk.books.trade import BaseTrade
from mcrisk.books.trades import TRADE_TYPES
from mcrisk.dates.fields import DateField
from mcrisk.files.options import DatedFileOptions
from mcrisk.schema.errors import RequestError
from mcrisk.uploads import book, trade_fields
from tests.files.workbooks import saved

SWAP = {"type": "swap", "index": "USD-SOFR", "side": "payer", "notional": 1e6, "maturity": "5Y"}
TRADES = [
    SWAP | {"id": "007", "fixed_rate": 0.0425, "start": date(2027, 1, 15)},
    SWAP
    | {"id": "NA", "side": "receiver", "fixed_rate": -0.001, "notional": [2e6, 1250000.5]}
    | {"maturity": "2Y", "fixed_day_count": "Act/365F", "payment_lag": 0, "end_of_month": True},
    {"id": "né", "type": "fx_forward", "pair": "EURUSD", "notional": -3e6, "strike": 1.19}
    | {"maturity": date(2057, 9, 3)},
    {"id": "x", "type": "cross_currency_swap", "start": date(2027, 2, 1), "maturity": "7Y"}
    | {"pay": {"index": "USD-SOFR", "notional": 1170000}}
    | {"receive": {"index": "EUR-ESTR", "notional": 1e6, "spread": -0.0015}},
]
CLEAN = json.loads(json.dumps(TRADES, default=str))


def cells(*, number=lambda x: x, day=lambda day: day, word=str, title=str):
    """The book's header and rows, with each sort of value spelt by a function."""

    def spelt(name, value):
        if isinstance(value, list):
            return "|".join(str(number(item)) for item in value)
        if isinstance(value, str | bool):
            return value if name == "id" else word(str(value))
        return day(value) if isinstance(value, date) else number(value)

    rows = []
    for trade in TRADES:
        flat = {name: value for name, value in trade.items() if not isinstance(value, dict)}
        for leg in trade.keys() - flat.keys():
            flat |= {f"{leg}.{name}": value for name, value in trade[leg].items()}
        rows.append({name: spelt(name, value) for name, value in flat.items()})
    names = sorted({name for row in rows for name in row})
    return [list(map(title, names)), *([row.get(name) for name in names] for row in rows)]


def text(rows, separator=",", encoding="utf-8"):
    file = io.StringIO()
    csv.writer(file, delimiter=separator).writerows(rows)
    return file.getvalue().encode(encoding)


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return book.read_book(content, DatedFileOptions(**options))


def errors(content, **options):
    with pytest.raises(RequestError) as refusal:
        read(content, **options)
    return [(error.field, error.message) for error in refusal.value.errors]


def continental(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


DESK_WORDS = {"payer": "Pay", "receiver": "REC", "EURUSD": "eur/usd", "5Y": "5 years"}
DESK_WORDS |= {"True": "yes", "Act/365F": "ACTUAL/365", "cross_currency_swap": "XCCY"}
DESK_TITLES = {"id": "Trade ID", "start": "Effective Date", "maturity": "Maturity date"}
HEADER, *ROWS = cells()
FILES = {
    **{f"separator {mark}": text(cells(), mark) for mark in ",;\t|"},
    **{name: text(cells(), encoding=name) for name in ("utf-8-sig", "utf-16")},
    **{
        form: text(cells(day=f"{{:{form}}}".format))
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%Y%m%d", "%B %d, %Y", "%Y-%m-%d 00:00")
    },
    "day numbers": text(cells(day=lambda day: (day - date(1899, 12, 30)).days)),
    "thousands": text(cells(number="{:,}".format)),
    "decimal commas": text(cells(number=continental), ";"),
    "percent": text(cells(number=lambda x: f"{x:.2%}" if 0 < abs(x) < 1 else x)),
    "upper case": text(cells(word=str.upper, title=str.upper)),
    "lower case": text(cells(word=str.lower)),
    "desk words": text(cells(word=lambda word: DESK_WORDS.get(word, word))),
    "desk titles": text(cells(title=lambda name: DESK_TITLES.get(name, name))),
    "titles as words": text(cells(title=lambda t: t.replace("_", " ").replace(".", " ").title())),
    "dashes for nothing": text([["-" if c is None else c for c in row] for row in cells()]),
    "titles and blanks": text([["Book"], ["Type", "All"], [], HEADER, [], *ROWS, [""] * 30]),
    "workbook": saved(Quotes=[["fx/EURUSD", 1.1]], Trades=[["Book"], [], *cells()]),
    "workbook of text": saved(Trades=cells(number="{:,}".format, day="{:%d.%m.%Y}".format)),
    "json": json.dumps(CLEAN).encode("utf-16"),
    "json in an object": json.dumps({"trades": CLEAN}).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_each_way_of_saving_gives_the_same_trades(name):
    found = read(FILES[name])
    assert (found.trades, found.warnings) == (CLEAN, [])


def test_a_cell_may_hold_json_and_a_dotted_column_adds_to_it():
    leg = json.dumps({"index": "USD-SOFR", "notional": 5})
    row = ["cross_currency_swap", "2027-02-01", '"7Y"', leg, leg]
    header = ["id", "type", "start", "maturity", "pay", "receive", "pay.spread"]
    first, second = read(text([header, ["[a]", *row, "1bp"], ["b", *row]])).trades
    assert (first["id"], first["maturity"]) == ("[a]", "7Y")
    assert first["pay"] == json.loads(leg) | {"spread": 0.0001}
    assert second["pay"] == first["receive"] == json.loads(leg)


def test_what_is_ignored_is_named():
    rows = [[*HEADER, "Trader", "sprad", "currency"], *([*row, "A", 1, "USD"] for row in ROWS)]
    found = read(text([*rows, ["Total", 12], ["Source: made up"]]))
    assert found.trades == CLEAN
    lines, currency, columns = found.warnings
    assert lines.endswith("left out: 6, 7.")
    assert "'currency'" in currency and "swap, fx_forward, cross_currency_swap" in currency
    assert columns.endswith("'Trader', 'sprad' (did you mean 'spread'?).")


SWAPS = "id,type,index,side,notional,fixed_rate,maturity,spread\n"


def test_one_refusal_lists_every_faulty_row_by_line_and_id():
    found = errors(
        SWAPS
        + "fine,swap,USD-SOFR,pay,100,0.04,5Y\n\n"
        + "a,swap,USD-SOFR,pay,ten,4.3,5Y\n"
        + "b,swop,USD-SOFR,pay,100,0.04,5Y\n"
        + "c,swap,USD-SOFR,long,100,0.04,2031-02-30\n"
        + "d,swap,USD-SOFR,pay,1,000,000,0.04,5Y\n"
        + "e,swap,USD-SOFR,pay,,0.04,5Y,#N/A\n"
        + "f,,USD-SOFR,pay,100,0.04,5Y\n"
        + "fine,swap,USD-SOFR,pay,[1,0.04,5Y\n"
    )
    expected = [
        ("1.notional", "line 4: trade 'a': 'ten' is not a number"),
        ("1.fixed_rate", "line 4: trade 'a': 4.3"),
        ("2.type", "line 5: trade 'b': unknown type 'swop'"),
        ("3.maturity", "line 6: trade 'c': '2031-02-30' is not a date"),
        ("3.side", "line 6: trade 'c': must be 'payer' or 'receiver'"),
        ("4", "line 7: trade 'd': has more cells than the header"),
        ("5.spread", "line 8: trade 'e': '#N/A' is no value"),
        ("5.notional", "line 8: trade 'e': is required"),
        ("6.type", "line 9: trade 'f': is required"),
        ("7.notional", "line 10: trade 'fine': '[1' is not JSON"),
        ("7.id", "line 10: trade 'fine': is also the id of trade number 1"),
    ]
    assert [field for field, _ in found] == [f"trades.{field}" for field, _ in expected]
    for (_, message), (_, start) in zip(found, expected, strict=True):
        assert message.startswith(start)


@pytest.mark.parametrize(
    ("row", "option", "choice", "field", "value"),
    [
        ("100;0.04;01/02/2031", "date_order", "day_first", "maturity", "2031-02-01"),
        ("100;0.04;01/02/2031", "date_order", "month_first", "maturity", "2031-01-02"),
        ("1,250;0;5Y", "decimal", "comma", "notional", 1.25),
        ("1.250;0;5Y", "decimal", "comma", "notional", 1250),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(row, option, choice, field, value):
    content = SWAPS.replace(",", ";") + f"a;swap;USD-SOFR;pay;{row}"
    assert [name for name, _ in errors(content)] == [option]
    assert read(content, **{option: choice}).trades[0][field] == value


def test_a_unit_in_a_title_applies_to_text_and_is_refused_over_a_workbooks_numbers():
    header = SWAPS.replace("fixed_rate", "Fixed rate (%)").replace("spread\n", "spread_bps")
    rows = [header.split(","), ["a", "swap", "USD-SOFR", "pay", 100, 0.5, "5Y", 0.25]]
    (trade,) = read(text(rows)).trades
    assert (trade["fixed_rate"], trade["spread"]) == (0.005, 0.000025)
    assert "may or may not be in %" in errors(saved(Trades=rows))[0][1]


@pytest.mark.parametrize(
    ("content", "options", "field", "words"),
    [
        ("", {}, "body", "no header row"),
        (SWAPS, {}, "trades", "has 0 trades"),
        (SWAPS[3:] + "swap,USD-SOFR", {}, "body", "no column 'id'"),
        ("id,type,quantity,Quantity\na,equity,1,2", {}, "body", "two columns for 'quantity'"),
        ("id,type,quantity,share\na,equity,1,X", {}, "trades.0.underlying", "ignored: 'share'"),
        ("id,type,underlying\n#REF!,equity,X", {}, "trades.0.id", "mend the formula"),
        ('{"id": "a"}', {}, "body", "must be a list of trades"),
        ('[{"id": "a",', {}, "body", "is not JSON"),
        ("[{}]", {"decimal": "comma"}, "decimal", "does not apply to JSON"),
        ('[{"id": "\\ud800", "type": "equity", "underlying": "X"}]', {}, "trades.0.id", "Unicode"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(content, options, field, words):
    ((found, message),) = errors(content, **options)
    assert found == field and words in message


def test_a_new_type_of_trade_needs_no_change_in_the_reader(monkeypatch):
    class Note(BaseTrade):
        type: Literal["note"]
        observations: int | list[DateField]
        underlyings: Annotated[list[str], Field(min_length=1)]
        variables: dict[str, float] = {}

    monkeypatch.setitem(TRADE_TYPES, "note", Note)
    monkeypatch.setattr(book, "check_trades", lambda trades: None)
    monkeypatch.setattr(book, "field_names", trade_fields.field_names.__wrapped__)
    found = read(
        "id,type,observations,underlyings,variables.Total\n"
        "a,note,12,SPX,1.5\nb,note,15/01/2027,SPX | SX5E\nc,note,01/02/2027|46433,SPX"
    )
    assert [(trade["observations"], trade["underlyings"]) for trade in found.trades] == [
        (12, ["SPX"]),
        (["2027-01-15"], ["SPX", "SX5E"]),
        (["2027-02-01", "2027-02-15"], ["SPX"]),
    ]
    assert found.trades[0]["variables"] == {"Total": 1.5}
