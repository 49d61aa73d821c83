"""Quotes of credit: CDS spreads, hazard rates, recoveries and base correlations."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import ClassVar

from mcrisk.dates.days import to_date
from mcrisk.dates.standard_cds import standard_maturities
from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.quote import Quote, require_decimal, require_future
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Refusal

STANDARD_RECOVERY = 0.4
"""The market's convention for senior unsecured debt."""
MAX_CDS_YEARS = 50
MAX_SPREADS = 20
"""For one name. The market quotes up to eleven tenors, and the work grows with their square."""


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
        if self.tenor.rough_days > MAX_CDS_YEARS * 365.25:
            raise Refusal(f"is longer than {MAX_CDS_YEARS} years, which is the limit")
        require_future(to_date(_maturity(as_of, self.tenor)), as_of)


@lru_cache(maxsize=256)  # all names are quoted at the same few tenors
def _maturity(as_of: int, tenor: Tenor) -> int:
    return int(standard_maturities(as_of, [tenor])[0])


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


@dataclass(frozen=True)
class CreditName:
    """What a market quotes on one company or index."""

    curve: Sequence[CdsSpread | FlatHazard]
    """Its spreads in order of maturity, or its one flat hazard."""
    recovery: RecoveryRate | None
    base_correlations: Sequence[BaseCorrelation]
    """In order of detachment."""

    def padded_curve(self, size: int) -> list[CdsSpread | FlatHazard]:
        """With its last quote repeated, to make up so many."""
        return [*self.curve, *[self.curve[-1]] * (size - len(self.curve))]

    @property
    def curve_inputs(self) -> set[str]:
        """The ids of its own quotes that its hazard curve and its recovery come from."""
        return {quote.id for quote in (*self.curve, self.recovery) if quote}


class CreditQuotes:
    """A market's credit quotes, by name."""

    def __init__(self, quotes: Sequence[Quote], as_of: int) -> None:
        self._as_of = as_of
        self._by_name: dict[str, list[_CreditQuote]] = defaultdict(list)
        for quote in quotes:
            if isinstance(quote, _CreditQuote):
                self._by_name[quote.name].append(quote)

    def __getitem__(self, name: str) -> CreditName:
        """A name whose quotes do not define one curve is refused."""
        quotes = self._by_name.get(name, [])
        spreads = [quote for quote in quotes if isinstance(quote, CdsSpread)]
        spreads.sort(key=lambda spread: _maturity(self._as_of, spread.tenor))
        flat = [quote for quote in quotes if isinstance(quote, FlatHazard)]
        self._require_one_curve(quotable(name), spreads, flat)
        correlations = [quote for quote in quotes if isinstance(quote, BaseCorrelation)]
        return CreditName(
            [*spreads, *flat],
            next((quote for quote in quotes if isinstance(quote, RecoveryRate)), None),
            sorted(correlations, key=lambda quote: quote.detachment),
        )

    def _require_one_curve(
        self, name: str, spreads: Sequence[CdsSpread], flat: Sequence[FlatHazard]
    ) -> None:
        needs = f"needs the credit curve of {name}, but the market has"
        if not (spreads or flat):
            raise Refusal(f"{needs} no quote for it, such as cds/{name}/5Y or hazard/{name}")
        if spreads and flat:
            raise Refusal(f"{needs} both {spreads[0].id} and {flat[0].id}; keep one of the kinds")
        if len(spreads) > MAX_SPREADS:
            raise Refusal(f"{needs} {len(spreads):,} spreads for it; the limit is {MAX_SPREADS}")
        for one, other in pairwise(spreads):
            if _maturity(self._as_of, one.tenor) == _maturity(self._as_of, other.tenor):
                raise Refusal(f"{needs} {one.id} and {other.id}, which end on one day; remove one")
