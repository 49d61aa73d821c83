"""Quotes of volatilities and correlations."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.quote import Quote, require_decimal, require_future
from mcrisk.schema.errors import Refusal

_BLACK_LIMIT = 4.0
"""400% is above any traded volatility, and below almost any that is given in percent."""
_NORMAL_LIMIT = 0.1
"""1,000 basis points a year, likewise."""


@dataclass(frozen=True)
class BlackVolatility(Quote):
    """Of an equity or an FX pair: flat, by expiry, or by expiry and strike."""

    forms: ClassVar = ("vol/<name>", "vol/<name>/<expiry>", "vol/<name>/<expiry>/<strike>")

    name: str
    expiry: Tenor | date | None = None
    strike: float | None = None

    def check(self, as_of: int) -> None:
        require_decimal(self.value, 0.0, _BLACK_LIMIT)
        if self.expiry:
            require_future(self.expiry, as_of)


@dataclass(frozen=True)
class NormalVolatility(Quote):
    """The at-the-money Bachelier volatility of a swap rate, by expiry and the swap's tenor."""

    forms: ClassVar = ("vol/<index>/<expiry>/<tenor>",)
    moves_by_differences: ClassVar = True

    index: str
    expiry: Tenor | date
    tenor: Tenor

    def check(self, as_of: int) -> None:
        require_decimal(self.value, 0.0, _NORMAL_LIMIT)
        require_future(self.expiry, as_of)


@dataclass(frozen=True)
class DriverCorrelation(Quote):
    """Between two drivers, each an equity, a quoted pair, or a currency's short rate."""

    forms: ClassVar = ("correlation/<name>/<other>",)

    name: str
    other: str

    def subject(self) -> Hashable:
        return DriverCorrelation, frozenset((self.name, self.other))

    def check(self, as_of: int) -> None:
        if self.name == self.other:
            raise Refusal("names one driver twice; a correlation is between two")
        if abs(self.value) != 1.0:
            require_decimal(self.value)
