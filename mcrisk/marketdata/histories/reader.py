"""From a price file to a history: finds the dates, the series, their names and the assets."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from mcrisk.files.limits import require_within
from mcrisk.files.names import name_key
from mcrisk.files.reader import read_table
from mcrisk.files.table import quoted
from mcrisk.marketdata.histories.assets import find_assets, find_bar, has_title
from mcrisk.marketdata.histories.columns import (
    Column,
    decimal_mark,
    distinct_rows,
    read_columns,
    read_days,
    require_few_prices,
)
from mcrisk.marketdata.histories.header import Header, Label
from mcrisk.marketdata.histories.history import MAX_COLUMNS, MAX_PRICES, History, ReadingOptions
from mcrisk.marketdata.histories.layout import find_layout, is_price_row
from mcrisk.marketdata.histories.long_format import Tickers, find_tickers
from mcrisk.marketdata.histories.quality import price_warnings
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal

_BAR_TITLES = ("Open", "High", "Low", "Close")
_SIGNED_PRICES = ("prc", "dlyprc")
"""CRSP's titles. Its minus sign says that the price is the middle of a bid and an ask."""
_MOST_SERIES = 100_000
"""Of a long file: 50 columns for each of the most tickers that it may have."""
_LISTED_COLUMNS = 10
"""In a message."""


@dataclass(frozen=True, eq=False)
class _Series:
    """One column's numbers, or in a long file those of one ticker in it."""

    label: Label
    column: Column
    rows: Integers
    """Among those of the column's block, one for each date."""

    @property
    def full_name(self) -> str:
        return f"{self.label.ticker} {self.label.title}".strip()


def read_history(content: bytes, options: ReadingOptions) -> History:
    """Read a CSV, TSV or XLSX file of prices by date."""
    try:
        return _PriceFile(content, options).history()
    except Refusal as refusal:
        raise refusal.as_request_error() from None


class _PriceFile:
    """A file's dates and columns of numbers, from which `history` makes the named series."""

    def __init__(self, content: bytes, options: ReadingOptions) -> None:
        self._options = options
        self._warnings: list[str] = []
        table = read_table(content, options, is_price_row, self._warnings)
        self._layout = layout = find_layout(table, self._warnings)
        self._header = Header(layout)
        self._headings = self._header.headings
        self._days = read_days(layout, options.date_order, self._warnings)
        self._all_days = np.unique(np.concatenate(self._days))
        mark = options.decimal or decimal_mark(layout, self._warnings)
        columns, self._text_places = read_columns(layout, self._headings, mark, self._warnings)
        self._columns = [  # without row numbers that have no title
            column
            for column in columns
            if self._headings[column.place] or not self._numbers_rows(column)
        ]

    def history(self) -> History:
        tickers = self._find_tickers()
        set_aside = {block.date_column for block in self._layout.blocks}
        set_aside |= set(tickers.places if tickers else ())
        columns = [column for column in self._columns if column.place not in set_aside]
        columns = [column for column in columns if not self._numbers_rows(column)] or columns
        if not columns:
            raise Refusal("has no column of prices")
        labels, price_column = self._labels(columns)
        series = self._series(columns, labels, tickers)
        assets = self._assets(series, price_column)
        self._warn_of_unread_columns(assets, set_aside)

        return self._assemble(*self._names(series, assets, self._by_heading(series, tickers)))

    def _names(
        self, series: list[_Series], assets: dict[_Series, str], by_heading: dict[str, _Series]
    ) -> tuple[dict[str, _Series], list[str], list[str]]:
        """Every series by its name, the assets' names, and those of them that repeat a column.

        Columns with headings of their own keep them, and the assets are added under their tickers.
        """
        named, days = dict(by_heading), len(self._all_days)
        if by_heading and (len(named) + len(assets)) * days > MAX_PRICES:
            own = [self._headings[each.column.place] for each in assets]
            if len(set(own)) == len(own):  # there is no room to repeat them
                return named, own, []
        for each in series:
            if each in assets or not (by_heading or each.column.fault):
                name = assets.get(each, each.full_name)
                if name in named and not _is_same(named[name], each):
                    if not by_heading or each.full_name in named:
                        raise Refusal(f"two columns are named {quoted(name)}; rename one")
                    name = assets[each] = each.full_name
                named[name] = each
        if by_heading:
            return named, list(assets.values()), list(named)[len(by_heading) :]
        if len(assets) < len(named) and (
            len(named) > MAX_COLUMNS or len(named) * days > MAX_PRICES
        ):
            self._warnings.append("Only the assets were kept, since the file has so many series.")
            named = {name: each for each, name in assets.items()}
        return named, list(assets.values()), []

    def _numbers_rows(self, column: Column) -> bool:
        """Whether the column stands before the dates, and has no title or counts from 0 or 1."""
        if len(self._days) > 1 or column.place > self._layout.blocks[0].date_column:
            return False
        counts = column.numbers.min() in (0, 1) and (np.diff(np.sort(column.numbers)) == 1).all()
        return bool(counts or not self._headings[column.place])

    def _find_tickers(self) -> Tickers | None:
        wanted = self._options.ticker_column
        if len(self._layout.blocks) == 1:
            found = self._layout, self._headings, self._days[0], self._columns, self._text_places
            return find_tickers(*found, wanted, self._warnings)
        if wanted:
            raise Refusal("does not apply to a file with several columns of dates", "ticker_column")
        return None

    def _labels(self, columns: list[Column]) -> tuple[list[Label], str | None]:
        """What the header says of each column, and the title of the prices if it is not plain."""
        labels, wanted = self._header.labels(columns, self._text_places), self._options.price_column
        titles = [label.title for label in labels]
        is_plain = len(self._days) == 1 and not any(label.ticker for label in labels)
        has_header = any(self._headings)
        if is_plain and (not has_header or (not wanted and len(find_assets(titles)) > 1)):
            bar = find_bar([column.numbers for column in columns], self._days[0])
            if not has_header and not bar:
                raise Refusal("has no header row that names the columns; add one")
            if bar and not has_header:
                known = dict(zip(bar, _BAR_TITLES, strict=True))
                titles = [known.get(i, f"Column {c.place + 1}") for i, c in enumerate(columns)]
                labels = [Label("", title) for title in titles]
            if bar and not wanted:
                wanted = titles[bar[-1]]
                places = ", ".join(str(columns[index].place + 1) for index in bar)
                self._warnings.append(
                    f"By their numbers, columns {places} are one asset's open, high, low and "
                    f"close, so {quoted(wanted)} was taken for its price. If not, give "
                    "price_column."
                )
        for column, label in zip(columns, labels, strict=True):
            if label == Label("", ""):
                lines = self._layout.lines(self._layout.blocks[column.block])
                raise Refusal(
                    column.fault
                    or f"line {lines[np.isfinite(column.numbers).argmax()]} has a price in column "
                    f"{column.place + 1}, which has no name; is a separator unquoted?"
                )
        return labels, wanted

    def _distinct_rows(self, block: int, tickers: Integers | int = 0) -> Integers:
        columns = [column for column in self._columns if column.block == block]
        return distinct_rows(self._days[block], tickers, columns, self._options.duplicates)

    def _series(
        self, columns: list[Column], labels: list[Label], tickers: Tickers | None
    ) -> list[_Series]:
        codes = tickers.codes if tickers else 0
        rows = [self._distinct_rows(block, codes) for block in range(len(self._days))]
        if repeats := sum(map(len, self._days)) - sum(map(len, rows)):
            self._warnings.append(f"{repeats:,} rows repeat a date, and were left out.")
        pairs = list(zip(labels, columns, strict=True))
        if not tickers:
            return [_Series(label, column, rows[column.block]) for label, column in pairs]
        advice = "delete the columns that are not needed"
        require_within(
            len(tickers.labels) * len(pairs), _MOST_SERIES, "tickers times columns", advice
        )
        ends = np.cumsum(np.bincount(tickers.codes[rows[0]]))
        return [
            _Series(replace(own, title=own.title or label.title), column, own_rows)
            for own, own_rows in zip(tickers.labels, np.split(rows[0], ends[:-1]), strict=True)
            for label, column in pairs
            if column.fault or not np.isnan(column.numbers[own_rows]).all()
        ]

    def _assets(self, series: list[_Series], price_column: str | None) -> dict[_Series, str]:
        """The series that the file is about, with their names."""
        titles = list(dict.fromkeys(each.label.title for each in series))
        if price_column and not has_title(titles, price_column):
            message = f"the file has no column {quoted(price_column)}; it has {_listed(titles)}"
            raise Refusal(message, "price_column")
        groups = defaultdict(list)
        for each in series:
            groups[each.label.ticker, each.column.block].append(each)
        assets, find = {}, cache(find_assets)
        for (ticker, _), group in groups.items():
            titles = [each.label.title for each in group]
            found = find(tuple(titles), price_column, bool(ticker))
            if ticker and len(found) > 1 and len(groups) > 1:
                raise Refusal(
                    f"{quoted(ticker)} has the columns {_listed(titles)}, and none is titled as a "
                    "close; give price_column to name the one with its prices",
                    "price_column",
                )
            for place, in_title in found.items():
                each = group[place]
                if each.column.fault:
                    raise Refusal(each.column.fault)
                assets[each] = (ticker if len(found) == 1 else "") or in_title or each.label.title
        return {each: assets[each] for each in series if each in assets}

    def _warn_of_unread_columns(self, assets: dict[_Series, str], used: set[int]) -> None:
        titles = [self._headings[place] for place in self._text_places if place not in used]
        titles = [title for title in titles if title and len(self._days) == 1]
        if len(titles) == 1:
            self._warnings.append(
                f"The column {_listed(titles)} holds no prices, and was left out."
            )
        elif titles:
            self._warnings.append(
                f"The columns {_listed(titles)} hold no prices, and were left out."
            )
        self._warnings += [
            f"A column that is no asset's price was left out: {column.fault}."
            for column in self._columns
            if column.fault and column.place not in used
        ][:_LISTED_COLUMNS]

    def _by_heading(self, series: list[_Series], tickers: Tickers | None) -> dict[str, _Series]:
        """Each whole column under its heading, if the headings tell them apart. Else nothing."""
        columns = [column for column in self._columns if not column.fault]
        headings = [self._headings[column.place] for column in columns]
        if not all(headings) or len(set(headings)) < len(headings):
            return {}
        rows = {each.column.block: each.rows for each in series}
        if tickers and len(tickers.labels) > 1:
            if len(np.unique(self._days[0])) < len(self._days[0]) and not self._options.duplicates:
                return {}
            rows = {0: self._distinct_rows(0)}
        return {
            heading: _Series(Label("", heading), column, rows[column.block])
            for heading, column in zip(headings, columns, strict=True)
            if column.block in rows
        }

    def _assemble(
        self, named: dict[str, _Series], assets: list[str], aliases: list[str]
    ) -> History:
        """The series side by side, on all the dates that any of them has."""
        days = self._all_days
        require_few_prices(len(named) * len(days))
        prices = np.full((len(days), len(named)), np.nan)
        places = [np.searchsorted(days, own) for own in self._days]
        for index, each in enumerate(named.values()):
            prices[places[each.column.block][each.rows], index] = self._numbers(each)
        history = History(
            names=list(named),
            assets=assets,
            aliases=aliases,
            in_percent=[
                name
                for name, each in named.items()
                if each.column.has_percent_signs or self._header.is_in_percent(each.column.place)
            ],
            dates=list(map(date.fromordinal, days.tolist())),
            prices=prices,
            warnings=[],
        )
        warnings = [*dict.fromkeys(self._warnings), *price_warnings(history, assets)]
        return history.replace(warnings=warnings)

    def _numbers(self, series: _Series) -> Floats:
        numbers, title = series.column.numbers[series.rows], series.label.title
        if name_key(title) in _SIGNED_PRICES and (numbers < 0).any():
            self._warnings.append(
                f"A minus sign in the column {quoted(title)} was taken to mark the middle of a bid "
                "and an ask, as CRSP's does, and was dropped."
            )
            return np.abs(numbers)
        return numbers


def _is_same(series: _Series, other: _Series) -> bool:
    return series.column is other.column and np.array_equal(series.rows, other.rows)


def _listed(titles: list[str]) -> str:
    more = f" and {len(titles) - _LISTED_COLUMNS:,} more" if len(titles) > _LISTED_COLUMNS else ""
    return ", ".join(map(quoted, titles[:_LISTED_COLUMNS])) + more
