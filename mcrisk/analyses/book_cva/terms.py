"""The terms of a netting set, and the dates of its exposure."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from mcrisk.analyses.cva.collateral import Collateral
from mcrisk.analyses.cva.defaults import CopulaCorrelation
from mcrisk.analyses.cva.request import MAX_GRID_DATES
from mcrisk.books.trade import Name
from mcrisk.dates.days import Days, add_months, to_date
from mcrisk.dates.fields import LAST_DATE
from mcrisk.dates.tenors import Tenor, dates_after
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import DAYS_PER_YEAR

_DEFAULT_MONTHS = np.array([*range(1, 12), *range(12, 12 * int(limits.YEARS) + 1, 3)])
"""Monthly for a year, then quarterly."""


class NamedWrongWay(Spec):
    """A Gaussian copula between the counterparty's default time and one market driver."""

    correlation: CopulaCorrelation
    """Positive if default tends to come when the driver is high."""
    asset: Name
    """The driver, named as in `correlation/`: an equity, a pair as it is quoted, or a currency for
    its short rate."""


class NettingSetTerms(Spec):
    """Trades whose values are netted when their counterparty defaults."""

    counterparty: Name
    """The name in its quotes, `cds/<name>/5Y` or `hazard/<name>`, and `recovery/<name>`."""
    collateral: Collateral | None = None
    """The margin agreement, in cash of the request's currency. If absent, none is held."""
    wrong_way: NamedWrongWay | None = None
    """Ties the counterparty's default to the market. If absent, they are independent."""

    @property
    def correlation(self) -> float:
        """Of the wrong-way risk; 0 if there is none."""
        return self.wrong_way.correlation if self.wrong_way else 0.0


def driver_names(table: QuoteTable) -> set[str]:
    """The market's equities, its pairs as they are quoted, and its currencies that have a curve."""
    currencies = {table.indices[index].currency for index in table.curves}
    return {*currencies, *table.conventions.equities, *(s.pair for s in table.spots.values())}


def listed_days(grid: Sequence[date | Tenor], as_of: int) -> Days:
    """A list of exposure dates, in order and each once."""
    days = dates_after(as_of, grid)
    for place in np.flatnonzero(days < as_of).tolist():
        raise Refusal(f"{to_date(days[place])} is before as_of, {to_date(as_of)}", "grid", place)
    if days.max() == as_of:
        raise Refusal("needs a date after as_of", "grid")
    if days.max() - as_of > limits.YEARS * DAYS_PER_YEAR:
        raise Refusal(f"must end within {limits.YEARS:g} years of as_of", "grid")
    return np.unique(days)


def stepped_days(step: Tenor | None, as_of: int, last_payment: int) -> Days:
    """The default dates or those of one step, up to the first that is not before a last payment."""
    if step is None:
        months, days = _DEFAULT_MONTHS, np.zeros(len(_DEFAULT_MONTHS), np.int64)
    else:
        months, days = np.outer(step, np.arange(1, MAX_GRID_DATES + 2))
    # Months are only added as far as the calendar goes.
    needed = np.searchsorted(28 * months + days, last_payment - as_of) + 1
    kept = (months <= 12 * (LAST_DATE.year - to_date(as_of).year + 1))[:needed]
    dates = add_months(np.array(as_of), months[:needed][kept]) + days[:needed][kept]
    dates = dates[: np.searchsorted(dates, last_payment) + 1]
    if len(dates) > MAX_GRID_DATES:
        raise Refusal(
            f"a step of {step} gives over {MAX_GRID_DATES:,} dates up to the last payment, "
            f"{to_date(last_payment)}, which is the limit; use a longer step",
            "grid",
        )
    return dates if len(dates) else np.array([last_payment])
