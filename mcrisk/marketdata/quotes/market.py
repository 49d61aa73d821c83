"""A market as a request sends it."""

from typing import Annotated

from pydantic import Field

from mcrisk.dates.fields import DateField
from mcrisk.marketdata.quotes.indices import RateIndex
from mcrisk.schema.base import Spec

MAX_QUOTES = 100_000
MAX_INDICES = 100

IndexName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,39}$")]


class Market(Spec):
    """Today's quotes, by id."""

    as_of: DateField
    """Today's date. A payment on or before it has been made."""
    quotes: Annotated[dict[str, float], Field(max_length=MAX_QUOTES)]
    """Such as `{"rate/USD-SOFR/5Y": 0.0342, "fx/EURUSD": 1.1725}`. Rates are decimals."""
    indices: Annotated[dict[IndexName, RateIndex], Field(max_length=MAX_INDICES)] = {}
    """Indices beyond the standard seven, by name."""
