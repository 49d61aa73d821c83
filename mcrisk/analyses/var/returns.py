"""The daily log returns of a portfolio's assets, from an uploaded history of prices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Self

import numpy as np

from mcrisk.marketdata.histories.history import History
from mcrisk.marketdata.histories.quality import not_a_price, price_warnings
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning

MIN_DAYS = 10
"""The fewest returns from which anything is estimated."""
_MOST_WARNINGS = 20
"""Of each code."""
_LONGEST_DAILY_GAP = 4
"""In calendar days: a long weekend. If most gaps are longer, the prices are not daily."""


@dataclass(frozen=True)
class DailyReturns:
    """The returns between the dates on which every asset of the portfolio has a price."""

    spots: Floats
    """`[asset]`: the prices on the last of those dates."""
    values: Floats
    """`[asset, day]`."""
    dates: list[date]
    warnings: list[JobWarning]

    @classmethod
    def of(cls, history: History, names: list[str]) -> Self:
        columns = {name: column for column, name in enumerate(history.names)}
        prices = history.prices[:, [columns[name] for name in names]]
        for row, column in np.argwhere(prices <= 0):
            advice = "Correct or empty that cell, and upload the file again"
            if (prices[:, column] <= 0).sum() > MIN_DAYS:
                advice = "If the column holds returns, upload the index that they compound to"
            raise Refusal(
                f"{names[column]!r} has the price {prices[row, column]:g} on {history.dates[row]}, "
                f"and a log return needs one above 0. {advice}"
            )
        kept = ~np.isnan(prices).any(axis=1)
        if kept.sum() <= MIN_DAYS:
            raise Refusal(
                f"has {kept.sum()} dates with a price for every asset of the portfolio, and needs "
                f"over {MIN_DAYS}. Upload a longer history, or leave out the assets with gaps"
            )
        dates = [history.dates[row] for row in np.flatnonzero(kept)]
        warnings = list(date_warnings(dates, int((~kept).sum())))
        warnings += _price_warnings(history.replace(names=names, dates=dates, prices=prices[kept]))
        return cls(
            prices[kept][-1], np.diff(np.log(prices[kept]), axis=0).T.copy(), dates, warnings
        )


def _price_warnings(held: History) -> Iterator[JobWarning]:
    """That a series which is held is no price, or that some of its prices look wrong."""
    doubts = {name: doubt for name in held.names if (doubt := not_a_price(held, name))}
    for name, doubt in islice(doubts.items(), _MOST_WARNINGS):
        yield JobWarning(
            "not_a_price",
            f"{name!r} {doubt}, yet it is held as a price, with a loss of the quantity times its "
            "fall. Hold a series of prices; for the risk of rates, use book-var.",
        )
    prices = [name for name in held.names if name not in doubts]
    for message in price_warnings(held, prices, _MOST_WARNINGS):
        yield JobWarning("suspect_prices", message)


def date_warnings(dates: Sequence[date], left_out: int) -> Iterator[JobWarning]:
    """That dates were left out, and that those kept are not daily."""
    if left_out:
        yield JobWarning(
            "missing_prices",
            f"{left_out:,} dates lack a price or a quote that is in use. They were left out, "
            f"and returns span them; the {len(dates):,} dates kept run from {dates[0]} to "
            f"{dates[-1]}. Fill in the values if those dates should count.",
        )
    if (gap := float(np.median(np.diff([day.toordinal() for day in dates])))) > _LONGEST_DAILY_GAP:
        yield JobWarning(
            "history_not_daily",
            f"The dates are about {gap:g} days apart, yet each return counts as one day of the "
            "horizon. Upload daily prices, or give horizon_days and days_per_year in such periods.",
        )
