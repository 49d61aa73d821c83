"""Files in long format, which have a row for each date and ticker, and a column of tickers."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from unicodedata import normalize

import numpy as np

from mcrisk.files import limits
from mcrisk.files.dates import is_written_date
from mcrisk.files.names import name_key
from mcrisk.files.table import cell_text, quoted
from mcrisk.marketdata.histories.columns import TIME_OF_DAY, Column
from mcrisk.marketdata.histories.fields import STRONG_TICKER_RANKS, Field, field_of, ticker_rank
from mcrisk.marketdata.histories.header import Label
from mcrisk.marketdata.histories.layout import Layout
from mcrisk.numerics.arrays import Integers
from mcrisk.schema.errors import Refusal

_MOST_DISTINCT_DATES = 0.9
"""As a share of the rows. With more, the repeats are slips, and no sign of several tickers."""
_MOST_CANDIDATES = 12
"""Columns that are tried for the tickers."""


@dataclass(frozen=True)
class Tickers:
    """Whose prices each row of a long file holds."""

    places: list[int]
    """The columns that tell: the tickers, and perhaps a second one, such as a field or a venue."""
    labels: list[Label]
    """Of each series. The title is empty unless a column names each row's field."""
    codes: Integers
    """For each row, the place of its series in `labels`."""


def find_tickers(
    layout: Layout,
    headings: list[str],
    days: Integers,
    columns: list[Column],
    text_places: list[int],
    ticker_column: str | None,
    warnings: list[str],
) -> Tickers | None:
    """The tickers of a file with one column of dates, or None if no column holds them."""
    block = layout.blocks[0]

    @cache
    def texts(place: int) -> list[str]:
        cells = layout.cells(block, place)
        tidy = {cell: " ".join(cell_text(cell).split()) for cell in set(cells)}
        return list(map(tidy.__getitem__, cells))

    def distinct(*places: int) -> int:
        return len(set(zip(days.tolist(), *map(texts, places), strict=True)))

    def could_be_tickers(place: int) -> bool:
        found = set(texts(place))
        is_time = TIME_OF_DAY.fullmatch(texts(place)[0]) or is_written_date(texts(place)[0])
        is_filled = "" not in found or ticker_rank(headings[place]) is not None
        return is_filled and found != {""} and not is_time and 2 * len(found) <= len(days)

    ranked = _candidates(headings, columns, text_places)
    candidates = list(filter(could_be_tickers, ranked[:_MOST_CANDIDATES]))
    candidates.sort(key=lambda place: "" in texts(place))
    titled = [place for place in candidates if ticker_rank(headings[place]) is not None]
    first: int | None
    if ticker_column:
        first = _named_column(headings, ticker_column)
    elif (dates := distinct()) <= _MOST_DISTINCT_DATES * len(days):
        varied = [place for place in candidates if distinct(place) > dates]
        likely = [place for place in titled if place in varied or _is_strong(headings[place])]
        first = likely[0] if likely else max(varied, key=distinct, default=None)
    else:
        first = _only_ticker(headings, titled, columns)
    if first is None:
        return None

    places = [first]
    if distinct(first) < len(days):
        others = (place for place in candidates if "" not in texts(place))
        places += [place for place in others if distinct(first, place) == len(days)][:1]
    if "" in texts(first):
        line = layout.lines(block)[texts(first).index("")]
        raise Refusal(f"line {line} has no ticker in the column {quoted(headings[first])}")
    tickers = _with_one_spelling(texts(first), days, warnings)
    return _tickers(places, [tickers, *map(texts, places[1:])])


def _with_one_spelling(tickers: list[str], days: Integers, warnings: list[str]) -> list[str]:
    """The tickers, with "aapl" and "AAPL." written as the commoner "AAPL". Two spellings that share
    a date are two tickers."""
    counts = Counter(tickers)
    usual: dict[str, str] = {}
    respelt: dict[str, str] = {}
    limits.require_within(len(counts), limits.COLUMNS, "tickers", "split it")
    spelling_codes = {ticker: code for code, ticker in enumerate(counts)}
    codes = np.fromiter(map(spelling_codes.__getitem__, tickers), np.int64)
    for ticker, _ in counts.most_common():
        known = usual.setdefault(normalize("NFKC", ticker).casefold().rstrip("."), ticker)
        if known != ticker:
            own, other = (days[codes == spelling_codes[each]] for each in (ticker, known))
            respelt |= {} if np.isin(own, other).any() else {ticker: known}
    for ticker, known in list(respelt.items())[:1]:
        more = f", and {len(respelt) - 1:,} more spellings likewise" * (len(respelt) > 1)
        warnings.append(f"The ticker {quoted(ticker)} was read as {quoted(known)}{more}.")
    return [respelt.get(ticker, ticker) for ticker in tickers]


def _candidates(headings: list[str], columns: list[Column], text_places: list[int]) -> list[int]:
    """The columns of text, and those of whole numbers that are titled as tickers, the best title
    first. Some tickers start with a digit, and so were read as faulty numbers."""

    def rank(place: int) -> float:
        found = ticker_rank(headings[place])
        return np.inf if found is None else found

    coded = [
        column.place
        for column in columns
        if np.isnan(column.numbers).all()
        or (rank(column.place) < np.inf and not np.nansum(column.numbers % 1))
    ]
    return sorted([*text_places, *coded], key=lambda place: (rank(place), place))


def _is_strong(heading: str) -> bool:
    rank = ticker_rank(heading)
    return rank is not None and rank < STRONG_TICKER_RANKS


def _named_column(headings: list[str], title: str) -> int:
    for place, heading in enumerate(headings):
        if heading and name_key(heading) == name_key(title):
            return place
    raise Refusal(f"the file has no column {quoted(title)}", "ticker_column")


def _only_ticker(headings: list[str], titled: list[int], columns: list[Column]) -> int | None:
    """Where no date repeats: the column that names the ticker, if the others are its fields."""
    titles = [headings[column.place] for column in columns if column.place not in titled]
    best = min(filter(None, map(field_of, titles)), default=Field.OTHER)
    for place in titled:
        is_name = _is_strong(headings[place])
        is_series = name_key(headings[place]) == "series" and best == Field.VALUE
        if is_series or (is_name and best.is_closing):
            return place
    return None


def _tickers(places: list[int], texts: list[list[str]]) -> Tickers:
    """From the cells of the telling columns. One of two may hold fields, such as Open and Close."""
    keys = list(zip(*texts, strict=True))
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    of_fields = [all(field_of(key[part]) for key in codes) for part in range(len(places))]
    if len(places) == 2 and of_fields.count(True) == 1:
        field = of_fields.index(True)
        labels = [Label(key[1 - field], key[field]) for key in codes]
    else:
        labels = [Label(" ".join(key), "") for key in codes]
    return Tickers(places, labels, np.fromiter(map(codes.__getitem__, keys), np.int64))
