"""One table of prices, saved in the ways that people save it."""

import io
from datetime import date, timedelta

import numpy as np
import openpyxl
import pytest

from mcrisk.marketdata.histories import columns
from mcrisk.marketdata.histories.history import ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.schema.errors import RequestError

NAMES = ["Nestlé", "Index"]
DATES = [date(2021, 1, 5) + timedelta(3 * i) for i in range(12)]
PRICES = np.array([[98.25 + 0.5 * i, 12340.5 + 7 * i] for i in range(12)])
PRICES[[0, 4], 0] = np.nan


def lines(separator=",", spell="{:%Y-%m-%d}".format, number=str, gap=""):
    rows = [
        [spell(day), *(gap if np.isnan(price) else number(price) for price in prices)]
        for day, prices in zip(DATES, PRICES, strict=True)
    ]
    return [separator.join(row) for row in [["Date", *NAMES], *rows]]


def text(rows, encoding="utf-8", end="\n"):
    return (end.join(rows) + end).encode(encoding)


def continental(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    for scale, title in enumerate(sheets, 1):
        page = book.create_sheet(title)
        for row in (["Closing prices"], [], ["Date", *NAMES]):
            page.append(row)
        for day, prices in zip(DATES, scale * PRICES, strict=True):
            page.append([day, *("#N/A" if np.isnan(price) else price for price in prices)])
    book.save(file)
    return file.getvalue()


def read(content, **options):
    return read_history(content, ReadingOptions(**options))


def assert_is_the_table(found):
    assert (found.names, found.dates) == (NAMES, DATES)
    np.testing.assert_array_equal(found.prices, PRICES)


CLEAN = lines()
SPELLINGS = ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", '"%B %d, %Y"', "%Y/%m/%d"]
SPELLINGS += ["%Y-%m-%dT00:00:00Z", "%Y-%m-%d 00:00:00-05:00", "%a %d %b %Y"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
FILES = {
    **{encoding: text(CLEAN, encoding) for encoding in ENCODINGS},
    **{form: text(lines(spell=f"{{:{form}}}".format)) for form in SPELLINGS},
    **{f"gap {gap}": text(lines(gap=gap)) for gap in ("N/A", "null", ".", "#N/A", "NaN")},
    "day numbers": text(lines(spell=lambda day: str((day - date(1899, 12, 30)).days))),
    "tabs": text(lines("\t"), end="\r\n"),
    "carriage returns": text(CLEAN, end="\r"),
    "decimal commas": text(lines(";", number=continental)),
    "thousands": text(lines(number='"${:,.2f}"'.format)),
    "spaced thousands": text(lines(";", number=lambda x: continental(x).replace(".", "\xa0"))),
    "titles and blanks": text(["Prices", "As of,2021-03-01", "", *CLEAN[:5], ",,", *CLEAN[5:]]),
    "footer": text([*CLEAN, "", "Source: made up"]),
    "trailing separators": text([row + ",," for row in CLEAN]),
    "newest first": text([CLEAN[0], *CLEAN[:0:-1]]),
    "a row twice": text([*CLEAN, CLEAN[1]]),
    "row numbers": text([f"{i or ''},{row}" for i, row in enumerate(CLEAN)]),
    "workbook": workbook("Prices"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_way_of_saving_gives_the_same_table(name):
    assert_is_the_table(read(FILES[name]))


@pytest.mark.parametrize(
    ("content", "option", "choice", "last_date", "last_price"),
    [
        (b"D,A\n01/02/2021,1\n01/03/2021,2", "date_order", "day_first", date(2021, 3, 1), 2),
        (b"D,A\n01/02/2021,1\n01/03/2021,2", "date_order", "month_first", date(2021, 1, 3), 2),
        (b"D;A\n2021-01-04;1,234\n2021-01-05;1,235", "decimal", "comma", DATES[0], 1.235),
        (b"D;A\n2021-01-04;1,234\n2021-01-05;1,235", "decimal", "point", DATES[0], 1235),
        (b"D,A\n2021-01-05,1\n2021-01-05,2", "duplicates", "first", DATES[0], 1),
        (b"D,A\n2021-01-05,1\n2021-01-05,2", "duplicates", "last", DATES[0], 2),
        (workbook("Bid", "Ask"), "sheet", "Ask", DATES[-1], 2 * PRICES[-1, 0]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguity_names_the_option_that_settles_it(
    content, option, choice, last_date, last_price
):
    with pytest.raises(RequestError) as refusal:
        read(content)
    assert refusal.value.errors[0].field == option
    found = read(content, **{option: choice})
    assert (found.dates[-1], found.prices[-1, 0]) == (last_date, last_price)


def test_another_code_page_is_warned_of_and_can_be_named():
    content = text([row.replace("Nestlé", "ČEZ") for row in CLEAN], "cp1250")
    assert "encoding" in read(content).warnings[0]
    assert read(content, encoding="cp1250").names[0] == "ČEZ"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (text(CLEAN[:1]), "no rows of prices"),
        (text([CLEAN[0], "2021-01-02,x,y", *CLEAN[1:]]), "line 2"),
        (text(CLEAN[1:]), "no header"),
        (text([*CLEAN[:3], "2021-02-30,1,2", *CLEAN[3:]]), "line 4"),
        (text([*CLEAN[:3], "2021-03-01,1x,2", *CLEAN[3:]]), "line 4"),
        (text([*CLEAN[:3], "2021-03-01,1,2,345.5", *CLEAN[3:]]), "line 4"),
        (text(["Date,A,A", *CLEAN[1:]]), "two columns"),
        (workbook("Prices")[:900], "not a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_the_cause(content, words):
    with pytest.raises(RequestError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "last_date", "first_prices"),
    [
        (b"D,A\n13.01.2021,1.005\n14.01.2021,987", date(2021, 1, 14), [1.005]),
        (b"D A B\n2021-01-04  1.5 2\n2021-01-05 2.5 3", date(2021, 1, 5), [1.5, 2]),
        (b"A,D,B\n#N/A,2021-01-04,2\n1,2021-01-05,3", DATES[0], [np.nan, 2]),
        (b"D,A\n04JAN2021,4.25%\n05JAN2021,4.3%", DATES[0], [0.0425]),
    ],
    ids=["commas imply a decimal point", "spaces", "leading gap", "percent"],
)
def test_an_unusual_file_is_read_rightly(content, last_date, first_prices):
    found = read(content)
    assert (found.dates[-1], found.warnings) == (last_date, [])
    np.testing.assert_array_equal(found.prices[0], first_prices)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"D;A\n13.01.2021;1.005\n14.01.2021;987\n15.01.2021;992", "^decimal: "),
        (b"D,A\n21-01-13,1\n21-01-14,2\n21-01-15,3", "^date_order: "),
        (b"D,A\n1.60989E+12,36824\n1.60998E+12,39371", "a spreadsheet has rounded"),
        (b"D,A,B\n01 Paz 2021,5,6\n30 Sep 2021,1,2\n29 Sep 2021,3,4", "line 2: '01 Paz 2021'"),
    ],
    ids=["points for thousands", "short year first", "rounded unix times", "odd first date"],
)
def test_a_file_that_could_be_misread_is_refused(content, words):
    with pytest.raises(RequestError, match=words):
        read(content)


def test_a_point_that_may_separate_thousands_is_warned_of():
    found = read(b"D;A\n2021-01-04;1.005\n2021-01-05;1.007")
    assert found.prices.tolist() == [[1.005], [1.007]]
    assert len(found.warnings) == 1 and "decimal=comma" in found.warnings[0]


def test_a_sparse_file_is_limited_by_the_size_of_its_history(monkeypatch):
    monkeypatch.setattr(columns, "MAX_PRICES", PRICES.size - 1)
    with pytest.raises(RequestError, match="dates times assets than the limit of 23"):
        read(text(CLEAN))
