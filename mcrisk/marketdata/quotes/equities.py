"""Quotes of shares and equity indices: prices and dividends."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

from mcrisk.marketdata.quotes.quote import Quote, require_decimal, require_price


@dataclass(frozen=True)
class EquityPrice(Quote):
    """The price of a share or an index, in its currency."""

    forms: ClassVar = ("equity/<currency>/<name>",)

    currency: str
    name: str

    def subject(self) -> Hashable:
        return EquityPrice, self.name

    def check(self, as_of: int) -> None:
        require_price(self.value)


@dataclass(frozen=True)
class DividendYield(Quote):
    """A continuous yield."""

    forms: ClassVar = ("dividend_yield/<name>",)
    moves_by_differences: ClassVar = True

    name: str

    def check(self, as_of: int) -> None:
        require_decimal(self.value)


@dataclass(frozen=True)
class Dividend(Quote):
    """A cash dividend on one share, in the share's currency."""

    forms: ClassVar = ("dividend/<name>/<day>",)

    name: str
    day: date

    def check(self, as_of: int) -> None:
        if self.value:
            require_price(self.value)
