"""A header of one row or several: each column's title, and the ticker that stands over it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from mcrisk.files.dates import is_written_date
from mcrisk.files.numbers import is_missing
from mcrisk.files.table import Row, cell_at, cell_text
from mcrisk.marketdata.histories.columns import Column
from mcrisk.marketdata.histories.fields import (
    field_of,
    is_currency,
    is_date_title,
    is_symbol,
    ticker_rank,
)
from mcrisk.marketdata.histories.layout import Layout

_NAMES_DATES = re.compile("dat|day|time|fecha", re.IGNORECASE)
_PERCENT = re.compile(r"%|\bpercent|\bprozent", re.IGNORECASE)
_HEADER_ROWS = 16
"""Only this many rows above the prices are searched for fields and tickers."""
_FIELDS_SHARE = 0.25
"""Of a row of fields, more than this share have known titles."""


@dataclass(frozen=True)
class Label:
    """What the header says of a column. Either part may be empty."""

    ticker: str
    title: str


class Header:
    """The rows above the prices."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._date_column = layout, layout.blocks[0].date_column
        self._rows = list(map(self._texts, layout.top_rows[-_HEADER_ROWS:]))
        self.headings = self._texts(self._fullest_row())
        """The cells of the row that names the most columns, by which they can be held. They are
        all empty in a file with no header."""

    def labels(self, columns: list[Column], text_places: list[int]) -> list[Label]:
        """The ticker and the title of each of these columns. `text_places` hold no numbers."""
        places = [column.place for column in columns]
        row = self._title_row(places)
        titles = [row[place] for place in places]
        if _are_names(titles) and not _count_fields(titles):
            return [Label("", title) for title in titles]
        by_column = self._tickers_by_column(places, has_one_ticker=_are_names(titles))
        by_column = (tickers for tickers in by_column if not _count_fields(tickers))
        candidates = [*self._tickers_by_block(columns, text_places), *by_column]
        for tickers in sorted(candidates, key=lambda tickers: not all(map(is_symbol, tickers))):
            for its_titles in (titles, _spanning(row, places)):
                labels = list(map(Label, tickers, its_titles))
                is_titled = all(its_titles) or len(self._layout.blocks) > 1
                if is_titled and tickers != its_titles and len(set(labels)) == len(labels):
                    return labels
        return [Label("", title) for title in titles]

    def is_in_percent(self, place: int) -> bool:
        """Whether a title or a unit over the column says so."""
        return any(_PERCENT.search(row[place]) for row in self._rows)

    def _texts(self, row: Row) -> list[str]:
        cells = (cell_at(row, place) for place in range(self._layout.table.width))
        return [" ".join(cell_text(cell).split()) for cell in cells]

    def _fullest_row(self) -> Row:
        """The one with the most different cells. On a tie it is the one that calls the dates so,
        and then the lowest."""

        def merit(row: Row) -> tuple[int, bool]:
            label = cell_text(cell_at(row, self._date_column))
            return len(set(row) - {""}), bool(_NAMES_DATES.search(label))

        rows = [row for row in self._layout.top_rows[::-1] if len(row) > 1]
        return max(rows, key=merit, default=[])

    def _is_of_tickers(self, row: list[str]) -> bool:
        """Whether the row's own label, such as "Ticker" or "Code", says that it has names."""
        label = row[self._date_column]
        return ticker_rank(label) is not None and label.lower() != "currency"

    def _is_note(self, row: list[str]) -> bool:
        """Whether its label, such as "Unit" or "Last update", says that it has none."""
        label = row[self._date_column]
        return bool(label) and not (is_date_title(label) or self._is_of_tickers(row))

    def _title_row(self, places: list[int]) -> list[str]:
        """The row of fields, such as Open and Close, if there is one. Else the row of names."""

        def fields(row: list[str]) -> int:
            return _count_fields([row[place] for place in places if row[place]])

        best = max([self.headings, *self._rows[::-1]], key=fields)
        is_note = self._is_note(best) or any(is_written_date(best[place]) for place in places)
        if fields(best) or not is_note:
            return best

        def merit(row: list[str]) -> tuple[bool, bool]:
            return is_date_title(row[self._date_column]), all(is_symbol(row[p]) for p in places)

        rows = (row for row in self._rows if row != best and not self._is_note(row))
        named = (row for row in rows if _are_names([row[place] for place in places]))
        return max(named, key=merit, default=best)

    def _tickers_by_block(
        self, columns: list[Column], text_places: list[int]
    ) -> Iterator[list[str]]:
        """From each row that has one name for each column of dates, wherever it stands."""
        of_text = set(text_places)
        for row in self._rows:
            words = list(filter(_may_be_ticker, row))
            if len(words) > len(self._layout.blocks):  # some are the titles of remarks
                words = [t for i, t in enumerate(row) if i not in of_text and _may_be_ticker(t)]
            if len(words) == len(self._layout.blocks) > 1:
                yield [words[column.block] for column in columns]

    def _tickers_by_column(self, places: list[int], has_one_ticker: bool) -> Iterator[list[str]]:
        """From each row that has a name over each column, or over the first of several.

        Over the fields of one ticker, any title or unit would fit, so the row must be labelled as
        one of tickers, or the name be written as a ticker, or be repeated over each field.
        """
        for row in self._rows:
            if has_one_ticker and self._is_note(row) and sum(map(bool, row)) > 1:
                continue
            tickers = _spanning(row, places)
            if has_one_ticker and sum(map(bool, row)) == 1:  # a title
                tickers = [max(row)] * len(places)
            if not all(map(_may_be_ticker, tickers)) and not self._is_of_tickers(row):
                continue
            is_repeated = len(set(tickers)) == 1 and all(row[place] for place in places)
            is_written_so = all(map(is_symbol, tickers))
            is_unit = all(map(is_currency, tickers)) and has_one_ticker
            is_likely = not is_unit and (is_repeated or is_written_so or not has_one_ticker)
            if all(tickers) and (self._is_of_tickers(row) or is_likely):
                yield tickers


def _count_fields(titles: list[str]) -> int:
    """How many of a row's titles are fields; 0 if it is a row of tickers, a few spelt as fields."""
    known = list(filter(None, map(field_of, titles)))
    has_price = any(field.is_closing for field in known)
    return len(known) if has_price and len(known) > _FIELDS_SHARE * len(titles) else 0


def _may_be_ticker(text: str) -> bool:
    """Whether a cell of the header is neither a title, a date nor empty. LOW is a ticker too."""
    if is_symbol(text) and len(text) < len("DATE"):
        return True
    is_title = is_date_title(text) or field_of(text) or (ticker_rank(text) is not None)
    return not (is_missing(text) or is_written_date(text) or is_title)


def _are_names(titles: list[str]) -> bool:
    return all(titles) and len(set(titles)) == len(titles)


def _spanning(row: list[str], places: list[int]) -> list[str]:
    """The row's cells at these places, where an empty one continues a merged cell on its left."""
    cells = [row[place] for place in places]
    return list(accumulate(cells, lambda left, own: own or left, initial=""))[1:]
