"""Which columns a price file is about: for each ticker, its adjusted close, or else its close."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from mcrisk.files.names import name_key
from mcrisk.marketdata.histories.fields import (
    Field,
    field_of,
    fields_of,
    is_currency,
    is_symbol,
    ticker_and_field,
)
from mcrisk.numerics.arrays import Floats, Integers

_BAR_COLUMNS = 4
"""The open, the high, the low and the close."""
_MOST_BAR_COLUMNS = 16
"""A wider table is not searched for a bar by its numbers."""
_MIN_BARS = 10
_BARS_IN_RANGE = 0.98
"""The share of days on which the high and the low must bound the others: vendors' have slips."""
_MIN_TURNS = 0.2
"""The close is above the open or below it at random, so their order changes on half of the days.
That of two assets' prices seldom does."""
_WIDEST_BAR = 0.2
"""The usual range of a day, as a share of the price, is less even for a cryptocurrency."""
_TELLING_GAP = 0.7
"""An open is nearer to the close before it than a close to the open before it, by this factor."""


def find_assets(
    titles: Sequence[str], price_column: str | None = None, of_one_ticker: bool = False
) -> dict[int, str]:
    """The places of the assets among a table's titles, each with the ticker that its title holds
    beside its field, or "" if the title is all its name.

    `price_column` names the field to take. `of_one_ticker` says that all are one ticker's columns.
    """
    titles = list(titles)
    fields = fields_of(titles)
    wanted = [place for place, title in enumerate(titles) if _is_wanted(title, price_column)]
    has_price = any(field and field.is_closing for field in fields)
    if wanted or (has_price and (of_one_ticker or _is_one_ticker(fields))):
        return {wanted[0] if wanted else _closing(dict(enumerate(fields))): ""}

    by_ticker: dict[str, dict[int, Field | None]] = defaultdict(dict)
    for place, title in enumerate(titles):
        if not fields[place] and (parts := ticker_and_field(title)):
            by_ticker[parts[0]][place] = parts[1]
    assets = {place: "" for place, title in enumerate(titles) if not _is_never_a_price(title)}
    for ticker, own in by_ticker.items():
        wanted = [p for p in own if _is_wanted(titles[p].replace(ticker, "", 1), price_column)]
        best = wanted[0] if wanted else _closing(own)
        field = own[best] or Field.OTHER
        if wanted or field.is_closing:
            # A lone "Gold Price" or "Close Brothers" is a name, and "Close (USD)" has only a unit.
            is_joined = is_symbol(ticker) or (len(by_ticker) > 1 and " " not in titles[best])
            is_ticker = len(own) > 1 or (field <= Field.CLOSE and is_joined)
            is_unit = len(by_ticker) == 1 and is_currency(ticker)
            for place in own:
                assets.pop(place, None)
            assets[best] = ticker if is_ticker and not is_unit else ""
        elif ticker in titles:  # such as "AAPL Volume" beside "AAPL"
            assets = {place: name for place, name in assets.items() if place not in own}
    return dict(sorted(assets.items())) or dict.fromkeys(range(len(titles)), "")


def has_title(titles: Sequence[str], wanted: str) -> bool:
    """Whether `find_assets` can take this as its `price_column`."""
    tickers = (parts[0] if (parts := ticker_and_field(title)) else "" for title in titles)
    return any(
        _is_wanted(title, wanted) or _is_wanted(title.replace(ticker, "", 1), wanted)
        for title, ticker in zip(titles, tickers, strict=True)
    )


def find_bar(columns: Sequence[Floats], days: Integers) -> tuple[int, int, int, int] | None:
    """The places of an open, a high, a low and a close that stand side by side, judged by their
    numbers alone. It is for titles that are unknown or absent."""
    if len(columns) > _MOST_BAR_COLUMNS:
        return None
    for start in range(len(columns) - _BAR_COLUMNS + 1):
        prices = np.array(columns[start : start + _BAR_COLUMNS])[:, np.argsort(days, kind="stable")]
        prices = prices[:, (prices > 0).all(axis=0)]
        if prices.shape[1] < _MIN_BARS:
            continue
        for first, high, low, last in permutations(range(_BAR_COLUMNS)):
            if first < last and _is_bar(*prices[[first, high, low, last]]):
                if _gap(prices[last], prices[first]) < _TELLING_GAP * _gap(*prices[[first, last]]):
                    first, last = last, first
                return start + first, start + high, start + low, start + last
    return None


def _is_bar(opens: Floats, highs: Floats, lows: Floats, closes: Floats) -> bool:
    in_range = (highs >= np.maximum(opens, closes)) & (lows <= np.minimum(opens, closes))
    return bool(
        in_range.mean() >= _BARS_IN_RANGE
        and np.diff(closes > opens).mean() >= _MIN_TURNS
        and np.median(highs / lows) < 1 + _WIDEST_BAR
    )


def _gap(opens: Floats, closes: Floats) -> float:
    """The usual move from a close to the next open."""
    return float(np.median(np.abs(np.log(opens[1:] / closes[:-1]))))


def _is_wanted(title: str, price_column: str | None) -> bool:
    return price_column is not None and name_key(title) == name_key(price_column)


def _is_one_ticker(fields: list[Field | None]) -> bool:
    """Whether these are the fields of one ticker. LOW, BID and NAV are stocks too, so without a
    close the known titles must be a good part of all."""
    known = list(filter(None, fields))
    if len(known) < 2:
        return False
    prices = len(known) - known.count(Field.OTHER)
    is_bar = len(known) >= _BAR_COLUMNS and _BAR_COLUMNS * len(known) >= len(fields)
    return min(known) <= Field.CLOSE or is_bar or 2 * prices > len(fields)


def _closing(fields: dict[int, Field | None]) -> int:
    """The place of the field that best stands for the day's price."""
    return min(fields, key=lambda place: fields[place] or Field.OTHER)


def _is_never_a_price(title: str) -> bool:
    """Such as "Volume" or "Year". DAY and VAR may be tickers."""
    could_be_ticker = is_symbol(title) and len(title) < len("VOLUME")
    return (field_of(title) or 0) >= Field.VOLUME and not could_be_ticker
