"""Which quoted pairs link each currency to the one in which figures are reported."""

from collections import defaultdict
from dataclasses import dataclass

from mcrisk.dates.calendars import Calendar
from mcrisk.dates.days import Days
from mcrisk.dates.tenors import dates_after
from mcrisk.marketdata.quotes.fx import FxOutright, FxSpot
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.errors import Refusal

_QUOTED_FIRST = ("EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")
"""By custom, the earlier of these comes first in a pair, and any other currency second."""


@dataclass(frozen=True)
class Link:
    """The quoted pair that takes a currency one step nearer the reporting currency."""

    nearer: str
    """The pair's other currency."""
    spot: FxSpot
    outrights: list[FxOutright]
    """If there are any, they set the discount curve of the farther currency."""
    calendar: Calendar
    """The business days of both currencies' overnight indices."""
    spot_date: Days

    def delivery_dates(self) -> Days:
        """Of the outrights."""
        tenors = [outright.tenor for outright in self.outrights]
        return self.calendar.modified_following(dates_after(self.spot_date, tenors))


class Crosses:
    """Each currency reaches the reporting currency by the fewest quoted pairs.

    Of routes equally short, that through the currencies first in the alphabet is taken, so the
    order of the quotes does not matter.
    """

    def __init__(self, table: QuoteTable, currency: str) -> None:
        self._table, self.currency = table, currency
        quoted_against = defaultdict(set)
        for first, second in table.spots:
            quoted_against[first].add(second)
            quoted_against[second].add(first)
        self._nearer, reached = {currency: currency}, [currency]
        for nearer in reached:  # which grows: a breadth-first search
            for farther in sorted(quoted_against[nearer] - self._nearer.keys()):
                self._nearer[farther] = nearer
                reached.append(farther)

    def link(self, currency: str) -> Link | None:
        """None for the reporting currency itself. A currency that has no route is refused."""
        if currency == self.currency:
            return None
        if currency not in self._nearer:
            pair = sorted((currency, self.currency), key=lambda c: (*_QUOTED_FIRST, c).index(c))
            raise Refusal(
                f"needs fx/{''.join(pair)}, or other quoted pairs that link {currency} to "
                f"{self.currency}, but the market has none"
            )
        table, nearer = self._table, self._nearer[currency]
        both = frozenset((currency, nearer))
        settlement = table.conventions.fx_settlement(currency, nearer)
        return Link(nearer, table.spots[both], table.outrights.get(both, []), *settlement)

    def inputs(self, currency: str) -> set[str]:
        """The ids of the quotes that discount a currency's flows and convert them. Missing ones
        are refused."""
        table, link = self._table, self.link(currency)
        if link and link.outrights:
            ids = {outright.id for outright in link.outrights}
        else:
            ids = table.curve_inputs(table.conventions.overnight_index(currency))
        return ids | {link.spot.id} | self.inputs(link.nearer) if link else ids

    def bypassed(self, currencies: set[str]) -> list[str]:
        """The ids of the spots and outrights between these currencies that no route takes."""
        links = {frozenset(pair) for pair in self._nearer.items()}
        table = self._table
        quotes = [
            *table.spots.values(),
            *(q for quotes in table.outrights.values() for q in quotes),
        ]
        return [q.id for q in quotes if q.currencies <= currencies and q.currencies not in links]
