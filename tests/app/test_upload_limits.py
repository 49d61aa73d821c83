"""Files that are too large in one dimension, sent to a real API.

Each is read in a process under a cap on memory, and on processor time. Past either the answer
would be a 413, so a 201 or a 422 shows that the reader itself kept within them.
"""

import json
import zipfile
from datetime import date, timedelta

import pytest

from mcrisk.books.trades import MAX_TRADES
from mcrisk.files import limits
from tests.files.workbooks import PRICES, from_xml, row_of, text_cell
from tests.support.service import problem

TEXT = "Date,A\n2021-03-01,1\n2021-03-02,2\n"
LONGEST_TEXT = "x" * limits.CELL_CHARACTERS
SHARED = '<c t="s"><v>0</v></c>'
LAUGHS = "".join(f'<!ENTITY a{i + 1} "{f"&a{i};" * 10}">' for i in range(12))


@pytest.fixture(scope="module")
def client(service):
    return service.client


def price_table(dates, assets, cell):
    days = (date(1990, 1, 1) + timedelta(i) for i in range(dates))
    header = ",".join(["Date", *(f"A{i}" for i in range(assets))])
    return "\n".join([header, *(f"{day}{f',{cell}' * assets}" for day in days)])


def sparse_prices():
    """A price for each asset on the first date, and one on each of the others."""
    return price_table(1, 2000, "1") + price_table(2600, 1, "1").partition("-01,1")[2]


REFUSED = {
    "rows": (lambda: TEXT + "a,1\n" * 200_000, "more rows than the limit of 100,000"),
    "empty rows": (lambda: TEXT + "\n" * 30_000_000, "more lines than the limit of 1,200,000"),
    "columns": (lambda: price_table(3, 2001, "1"), "more columns than the limit of 2,000"),
    "empty columns": (lambda: TEXT + "," * 30_000_000, "in a row than the limit of 200,000"),
    "a row over many lines": (
        lambda: TEXT + ('"\n"' + "," * 1000) * 30_000,
        "in a row than the limit of 200,000",
    ),
    "cells": (lambda: price_table(4000, 2000, "1"), "filled cells than the limit of 4,000,000"),
    "empty cells": (lambda: TEXT + f"{',' * 2000}1\n" * 15_000, "than the limit of 10,000,000"),
    "missing prices": (sparse_prices, "dates times assets than the limit of 5,000,000"),
    "a long cell": (lambda: TEXT + "x" * 30_000_000, "in a cell than the limit of 131,072"),
    "a workbook's row of empty cells": (
        lambda: from_xml(PRICES + row_of("<c/>" * 3_500_000)),
        "the limit of 2 MiB",
    ),
    "its rows of empty cells": (
        lambda: from_xml(PRICES + row_of("<c/>" * 16_000) * 300),
        "than the limit of 4,000,000",
    ),
    "its empty rows": (lambda: from_xml(PRICES + "<row/>" * 5_000_000), "the limit of 4,000,000"),
    "its last column": (
        lambda: from_xml(PRICES + row_of('<c r="XFD9"><v>1</v></c>')),
        "more columns than the limit of 2,000",
    ),
    "its shared strings": (
        lambda: from_xml(strings="<si><t>ab</t></si>" * 3_000_000),
        "than the limit of 4,000,000",
    ),
    "its long shared strings": (
        lambda: from_xml(strings=f"<si><t>{LONGEST_TEXT}</t></si>" * 300),
        "characters of text than the limit of 33,554,432",
    ),
    "one long string in every cell": (
        lambda: from_xml(
            PRICES + row_of(SHARED) * 90_000, strings=f"<si><t>{LONGEST_TEXT}</t></si>"
        ),
        "characters of text than the limit of 33,554,432",
    ),
    "its long cell": (
        lambda: from_xml(PRICES + row_of(text_cell(LONGEST_TEXT + "x"))),
        "in a cell than the limit of 131,072",
    ),
    "its styles": (
        lambda: from_xml(styles=f"<cellXfs>{'<xf/>' * 3_000_000}</cellXfs>"),
        "more styles than the limit of 65,536",
    ),
    "its sheets": (lambda: from_xml(sheets=100_000), "more sheets than the limit of 1,000"),
    "its sheets that share a part": (
        lambda: from_xml(row_of(" " * 2**20), sheets=1000),
        "unpacks to more than the limit of 256 MiB",
    ),
    "its parts": (
        lambda: from_xml(other_parts=dict.fromkeys(map(str, range(10_001)), "")),
        "more parts than the limit of 10,000",
    ),
    "its compression": (
        lambda: from_xml(other_parts=dict.fromkeys("123456789", bytes(2**25))),
        "unpacks to more than the limit of 256 MiB",
    ),
    "its method of compression": (
        lambda: from_xml(compression=zipfile.ZIP_BZIP2),
        "compressed by a method that spreadsheets do not use",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_refusal_names_the_limit(client, name):
    make, words = REFUSED[name]
    assert words in problem(client.post("/v1/histories", content=make()), 422)["detail"]


def test_a_book_and_a_market_have_the_same_limits(client):
    for path in ("/v1/books", "/v1/markets?as_of=2026-12-21"):
        for content, words in [
            (REFUSED["a workbook's row of empty cells"][0](), "the limit of 2 MiB"),
            ("x" * (limits.BYTES + 1), "the limit of 32 MiB"),
            ("[" + "[]," * 10_000_000 + "[]]", "more values than the limit of 4,000,000"),
        ]:
            assert words in problem(client.post(path, content=content), 422)["detail"]


def test_the_items_of_a_books_lists_are_limited_as_cells_are(client):
    content = "id,type,notional\n" + f"t,swap,{'1|' * 60_000}\n" * 250
    detail = problem(client.post("/v1/books", content=content), 422)["detail"]
    assert "lists and JSON cells than the limit of 4,000,000" in detail


def test_two_million_numbers_as_text_are_read(client):
    reply = client.post("/v1/histories", content=price_table(1000, 2000, "$50"))
    assert reply.status_code == 201, reply.text
    assert (reply.json()["rows"], len(reply.json()["names"])) == (1000, 2000)


def test_a_workbooks_entities_are_not_expanded(client):
    prolog = f'<!DOCTYPE worksheet [<!ENTITY a0 "ha">{LAUGHS}]>'
    content = from_xml(PRICES.replace(">A<", ">&a12;<"), prolog=prolog)
    assert client.post("/v1/histories", content=content).json()["names"] == ["&a12;"]


def test_the_largest_book_is_accepted_and_a_larger_one_is_not(client):
    rows = (f"t{i},swap,USD-SOFR,Pay,{1000 + i},4.25%,15/01/2037" for i in range(MAX_TRADES))
    content = "\n".join(["id,type,index,side,notional,fixed_rate,maturity", *rows])
    reply = client.post("/v1/books", content=content)
    assert (reply.status_code, reply.json().get("trades")) == (201, 100_000), reply.text
    larger = json.dumps([{}] * (MAX_TRADES + 1))
    assert "from 1 to 100,000" in problem(client.post("/v1/books", content=larger), 422)["detail"]
