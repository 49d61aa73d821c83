"""One market, saved in the ways that people save it; and what is said of a faulty one."""

import json
import math

import pytest

from mcrisk.schema.errors import RequestError
from mcrisk.uploads.kinds import MARKET
from tests.files.workbooks import saved

AS_OF = "2026-12-21"
QUOTES = {"zero/USD-SOFR/1Y": 0.0425, "fx/EURUSD": 1.173, "equity/USD/Acme": 6120.5}
CLEAN = {"as_of": AS_OF, "quotes": QUOTES}
PLAIN = "zero/USD-SOFR/1Y,0.0425\nfx/EURUSD,1.173\nequity/USD/Acme,6120.5\n"


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return MARKET.read(content, MARKET.options({"as_of": AS_OF} | options))


def errors(content, **options):
    with pytest.raises(RequestError) as refusal:
        read(content, **options)
    return [(error.field, error.message) for error in refusal.value.errors]


FILES = {
    "no header": PLAIN,
    "header": f"quote,value\n{PLAIN}",
    "titles": f"Close of business\nAs of,{AS_OF}\nRows,3\n\nId,Mid\n\n{PLAIN},\n",
    "title and no header": f"Close of business\n{PLAIN}",
    "decimal commas": "zero/USD-SOFR/1Y;4,25 %\nfx/EURUSD;1,173\nequity/USD/Acme;6.120,5",
    "thousands": PLAIN.replace("6120.5", '"$6,120.50"').replace("0.0425", "425bp"),
    "tabs in UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "spaces": PLAIN.replace(",", "   "),
    "letter case": " ZERO / usd-sofr / 1y ,0.0425\nFX/eurusd,1.173\nEquity/usd/Acme,6120.5",
    "values first": "".join(f"{value},{name}\n" for name, value in QUOTES.items()),
    "a row twice": f"{PLAIN}fx/EURUSD,1.1730",
    "workbook": saved(Notes=[["Made", "up"]], Quotes=[["Quote", "Value"], *QUOTES.items()]),
    "json": json.dumps(CLEAN),
    "json with no date": json.dumps({"quotes": QUOTES}),
}


@pytest.mark.parametrize("name", FILES)
def test_each_way_of_saving_gives_the_same_market(name):
    found = read(FILES[name])
    assert (found.market, found.warnings) == (CLEAN, [])
    assert found.curves["USD-SOFR"].discount_factors == pytest.approx([math.exp(-0.0425)])


def test_what_is_ignored_is_named():
    rows = [f"{i},{name},0,{value},me" for i, (name, value) in enumerate(QUOTES.items())]
    found = read("\n".join([",id,bid,mid,source", ",RATES", *rows, ",Total,,6121.7"]))
    assert found.market == CLEAN
    assert [warning.partition(": ")[2] for warning in found.warnings] == [
        "2, 6.",
        "number 1, 'bid', 'source'.",
    ]


def test_one_refusal_lists_every_faulty_row():
    found = errors(
        "quote,value\nSOFR 2Y,0.04\nrate/USD-SOFR/1Y,4.3\nfx/EURUSD,1.1\nfx/EURUSD,1.2\n"
        "equity/USD/A,\nequity/USD/B,high\nequity/USD/C,6,120.5\nrate/USD-SOFR,0.04\n,0.5"
    )
    expected = [
        ("quotes.SOFR 2Y", "line 2: is not a quote id"),
        ("quotes.rate/USD-SOFR/1Y", "line 3: 4.3"),
        ("quotes.fx/EURUSD", "line 5: is also on line 4"),
        ("quotes.equity/USD/A", "line 6: has no value"),
        ("quotes.equity/USD/B", "line 7: 'high' is not a number"),
        ("quotes.equity/USD/C", "line 8: has more cells than the header"),
        ("quotes.rate/USD-SOFR", "line 9: is not a quote id"),
        ("quotes", "line 10: has a value, but no quote id"),
    ]
    assert [field for field, _ in found] == [field for field, _ in expected]
    for (_, message), (_, start) in zip(found, expected, strict=True):
        assert message.startswith(start)


@pytest.mark.parametrize(
    ("content", "options", "field", "words"),
    [
        (PLAIN, {"as_of": None}, "as_of", "is required"),
        (PLAIN, {"as_of": "01/02/2027"}, "as_of", "not an ISO date"),
        (json.dumps(CLEAN), {"as_of": "2026-12-22"}, "as_of", "the JSON says 2026-12-21"),
        (PLAIN, {"date_order": "day_first"}, "date_order", "unknown field"),
        ("fx/EURUSD;1,173", {}, "decimal", "decimals or thousands"),
        ("id,bid,ask\nfx/EURUSD,1.1,1.2", {}, "body", "columns of numbers: 'bid', 'ask'"),
        ("SOFR,0.04", {}, "body", "no column of quote ids"),
        (f"SOFR,0.04\n{PLAIN}", {}, "quotes.SOFR", "line 1: is not a quote id"),
        ("[]", {}, "body", "must be an object"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(content, options, field, words):
    ((found, message),) = errors(content, **options)
    assert found == field and words in message
