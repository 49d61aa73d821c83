"""Warns of dividends, recoveries and correlations whose names the market does not otherwise have.

Each of those has a default. So a misspelt one is never missed, and would silently change a value.
"""

from mcrisk.marketdata.quotes.credit import CdsSpread, FlatHazard, RecoveryRate
from mcrisk.marketdata.quotes.equities import Dividend, DividendYield
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.marketdata.quotes.volatilities import DriverCorrelation
from mcrisk.schema.warning import JobWarning

_NAMED_IN_WARNING = 10


def stray_quote_warnings(table: QuoteTable) -> list[JobWarning]:
    """A warning of the quotes whose names the market does not otherwise have, if there are any."""
    equities, currencies = table.conventions.equities, set(table.conventions.currencies)
    credits = {quote.name for quote in table.quotes if isinstance(quote, CdsSpread | FlatHazard)}

    def is_driver(name: str) -> bool:
        return name in equities or name in currencies or {name[:3], name[3:]} <= currencies

    def is_stray(quote: Quote) -> bool:
        if isinstance(quote, Dividend | DividendYield):
            return quote.name not in equities
        if isinstance(quote, DriverCorrelation):
            return not (is_driver(quote.name) and is_driver(quote.other))
        return isinstance(quote, RecoveryRate) and quote.name not in credits

    if not (ids := [quote.id for quote in table.quotes if is_stray(quote)]):
        return []
    more = f" and {len(ids) - _NAMED_IN_WARNING:,} more" if len(ids) > _NAMED_IN_WARNING else ""
    message = (
        f"Not used: {', '.join(ids[:_NAMED_IN_WARNING])}{more}. Check the names: a dividend needs "
        f"an equity with a price, a recovery needs spreads or a hazard, and a correlation is "
        f"between equities, pairs or currencies."
    )
    return [JobWarning("quote_not_used", message)]
