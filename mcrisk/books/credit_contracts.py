"""The figures of CDS and tranche trades, from the legs of the distinct contracts among them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcrisk.books.credit_risk import CreditJacobian
from mcrisk.books.resolved import ClosedFormTrades, Figure
from mcrisk.books.sparse_matrix import SparseMatrix
from mcrisk.dates.days import Days, years_between
from mcrisk.dates.standard_cds import cash_settlement
from mcrisk.graph import Node, concatenate, exp
from mcrisk.marketdata.quotes.credit_curves import CreditCurves
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.standard_cds import ACT_360, StandardContracts
from mcrisk.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BATCH_YEARS = [3.0, 6.0, 12.0, 24.0]
"""Contracts are integrated in batches between these lengths, as each is padded to its longest."""
_SECONDS_PER_NAME = 3e-4
"""The cost model's time for a bootstrap."""


class Legs(NamedTuple):
    """By contract, for a notional of 1. Premium is at a coupon of 1."""

    protection: Node
    annuity: Node
    accrued: Node


@dataclass(frozen=True, kw_only=True)
class Contracts(ABC):
    """What some trades are made of. Trades on one name and maturity share their contracts."""

    shares: SparseMatrix
    """`[trade, contract]`. Each row sums to 1."""
    maturities: Days
    """By contract, in order."""
    name_places: Integers
    """By contract: the position of its name among those of the trades."""
    quote_places: Integers
    """`[quote, contract]`: the market's quotes that it reads beside its name's curve."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The cost model's time to integrate all their legs."""

    @abstractmethod
    def batch_legs(
        self, batch: Integers, standard: StandardContracts, curves: CreditCurves, quotes: Node
    ) -> tuple[Node, Node]:
        """The protection leg, and the annuity in years of model time, of some of the contracts.
        The other arguments have a column for each of those."""

    def legs(self, today: int, curves: CreditCurves, quotes: Node) -> Legs:
        """`curves` and `quotes` have a column for each contract."""
        ends = np.searchsorted(years_between(today, self.maturities), _BATCH_YEARS)
        batches = []
        for batch in filter(len, np.split(np.arange(len(self.maturities)), ends)):
            own = curves.only(batch)
            knots = own.hazard.ends[:-1]
            standard = StandardContracts.of(self.maturities[batch], knots, own.discounting)
            legs = self.batch_legs(batch, standard, own, quotes[:, batch])
            batches.append((*legs, standard.accrued))
        protection, annuity, accrued = map(concatenate, zip(*batches, strict=True))
        return Legs(protection, annuity * ACT_360, accrued * ACT_360)


@dataclass(frozen=True, kw_only=True)
class ResolvedCredit(ClosedFormTrades):
    """Credit trades of one type and currency."""

    names: tuple[str, ...]
    notionals: Floats
    """By trade: positive for the buyer of protection."""
    running_coupons: Floats
    """By trade."""
    contracts: Contracts
    quotes_read: int
    """The credit quotes that each trade reads, counted over the trades."""

    @property
    def trade_quote_pairs(self) -> int:
        return self.quotes_read

    @property
    def seconds(self) -> float:
        return self.contracts.seconds + _SECONDS_PER_NAME * len(self.names)

    def inputs(self, market: MarketGraph) -> tuple[CreditCurves, Node]:
        """Each contract's own copy of its name's curves, and of its other quotes."""
        curves = market.credit_curves(self.names, self.currency)
        return curves.only(self.contracts.name_places), market.quotes[self.contracts.quote_places]

    def figures(self, market: MarketGraph) -> dict[Figure, Node]:
        today = market.table.as_of
        legs = self.contracts.legs(today, *self.inputs(market))
        protection, annuity, accrued_years = (self.contracts.shares @ leg for leg in legs)
        settlement = np.array([cash_settlement(today)])
        to_settlement = exp(market.discount_curve(self.currency).at(settlement))
        value = (protection - annuity * self.running_coupons) * self.notionals
        accrued = accrued_years * (-self.running_coupons * self.notionals)
        return {
            "value": value,
            "upfront": value / to_settlement - accrued,
            "accrued": accrued,
            "par_spread": protection / (annuity - accrued_years * to_settlement),
        }

    def risk_by_trade(self, market: MarketGraph) -> "csr_array":
        contracts, (curves, quotes) = self.contracts, self.inputs(market)
        legs = contracts.legs(market.table.as_of, curves, quotes)
        jacobian = CreditJacobian(market, market.credit_curves(self.names, self.currency))
        shares = contracts.shares.for_scipy(len(contracts.maturities))
        protection, annuity = (
            shares @ jacobian.of(leg, curves, contracts.name_places, quotes, contracts.quote_places)
            for leg in (legs.protection, legs.annuity)
        )
        return (
            (protection - annuity * self.running_coupons[:, None]) * self.notionals[:, None]
        ).tocsr()
