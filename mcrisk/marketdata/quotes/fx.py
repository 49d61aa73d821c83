"""Quotes of exchange rates: spots and outright forwards."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.quote import Quote, require_future, require_price

PAIR_PATTERN = r"^[A-Z]{6}$"


@dataclass(frozen=True)
class FxQuote(Quote):
    """The price of a pair's first currency in its second: EURUSD is dollars for one euro."""

    pair: str

    @property
    def currencies(self) -> frozenset[str]:
        return frozenset((self.pair[:3], self.pair[3:]))

    def direction(self, currency: str) -> float:
        """1 if this is the price of `currency`, and −1 if it is that price's inverse."""
        return 1.0 if self.pair[:3] == currency else -1.0


@dataclass(frozen=True)
class FxSpot(FxQuote):
    """For delivery on the spot date."""

    forms: ClassVar = ("fx/<pair>",)

    def subject(self) -> Hashable:
        return FxSpot, self.currencies

    def check(self, as_of: int) -> None:
        require_price(self.value)


@dataclass(frozen=True)
class FxOutright(FxQuote):
    """For delivery a tenor after the spot date: the whole rate, not forward points."""

    forms: ClassVar = ("fx_forward/<pair>/<tenor>",)

    tenor: Tenor

    def subject(self) -> Hashable:
        return FxOutright, self.currencies, self.tenor

    def check(self, as_of: int) -> None:
        require_price(self.value)
        require_future(self.tenor, as_of)
