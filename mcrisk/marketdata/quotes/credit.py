"""Quotes of credit: CDS spreads, hazard rates, recoveries and base correlations."""

from dataclasses import dataclass
from typing import ClassVar

from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.quote import Quote, require_decimal, require_future
from mcrisk.schema.errors import Refusal


@dataclass(frozen=True)
class _CreditQuote(Quote):
    name: str

    def check(self, as_of: int) -> None:
        require_decimal(self.value, 0.0)


@dataclass(frozen=True)
class CdsSpread(_CreditQuote):
    """The par spread of the standard contract of a tenor."""

    forms: ClassVar = ("cds/<name>/<tenor>",)
    moves_by_differences: ClassVar = True

    tenor: Tenor

    def check(self, as_of: int) -> None:
        super().check(as_of)
        require_future(self.tenor, as_of)


@dataclass(frozen=True)
class FlatHazard(_CreditQuote):
    """One default intensity for all dates."""

    forms: ClassVar = ("hazard/<name>",)
    moves_by_differences: ClassVar = True


@dataclass(frozen=True)
class RecoveryRate(_CreditQuote):
    """The share of a claim that is recovered at default."""

    forms: ClassVar = ("recovery/<name>",)


@dataclass(frozen=True)
class BaseCorrelation(_CreditQuote):
    """The Gaussian copula's correlation for an index's tranche from 0 to a detachment."""

    forms: ClassVar = ("base_correlation/<name>/<detachment>",)

    detachment: float

    def check(self, as_of: int) -> None:
        super().check(as_of)
        if self.detachment > 1.0:
            raise Refusal("its detachment looks like a percentage. Give a decimal: 3% is 0.03")
