"""The daily log returns of the assets that a portfolio holds."""

from dataclasses import dataclass

import numpy as np

from mcrisk.marketdata.histories.history import History
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning

MIN_DAYS = 10


@dataclass(frozen=True)
class DailyReturns:
    spots: Floats
    values: Floats
    """`[asset, day]`."""
    warnings: list[JobWarning]

    @staticmethod
    def of(history: History, names: list[str]) -> "DailyReturns":
        prices = history.prices[:, [history.names.index(name) for name in names]]
        for row, column in np.argwhere(prices <= 0):
            price = prices[row, column]
            raise Refusal(
                f"{names[column]!r} has the price {price:g} on {history.dates[row]}; a log "
                f"return needs one above 0"
            )
        kept = ~np.isnan(prices).any(axis=1)
        if kept.sum() <= MIN_DAYS:
            raise Refusal(
                f"has {kept.sum()} dates with a price for every asset held; over {MIN_DAYS} "
                f"are needed"
            )
        dates = [history.dates[row] for row in np.flatnonzero(kept)]
        warnings = []
        if not kept.all():
            warnings.append(
                JobWarning(
                    "missing_prices",
                    f"{(~kept).sum():,} dates lack a price for an asset that is held. They were "
                    f"left out, and returns span them; the {kept.sum():,} dates kept run from "
                    f"{dates[0]} to {dates[-1]}.",
                )
            )
        gap = float(np.median(np.diff([day.toordinal() for day in dates])))
        if gap > 4:
            warnings.append(
                JobWarning(
                    "history_not_daily",
                    f"The dates are about {gap:g} days apart, yet each return counts as one day of "
                    f"the horizon.",
                )
            )
        return DailyReturns(
            prices[kept][-1], np.diff(np.log(prices[kept]), axis=0).T.copy(), warnings
        )
