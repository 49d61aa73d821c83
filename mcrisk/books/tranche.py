"""Index tranches, valued on base correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mcrisk.analytic.tranche import base_tranche_losses, tranche_legs, with_midpoints
from mcrisk.books.credit_contracts import Contracts, ResolvedCredit
from mcrisk.books.credit_trade import CreditTrade
from mcrisk.books.resolved import TradeWarning
from mcrisk.books.sparse_matrix import SparseMatrix
from mcrisk.dates.days import years_between
from mcrisk.graph import Node, exp, total
from mcrisk.marketdata.quotes.credit import CreditName
from mcrisk.marketdata.quotes.credit_curves import CreditCurves
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.standard_cds import StandardContracts
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE

MAX_NAMES = 10_000
"""In an index. The quadrature's points grow with the square root of their number."""
_THINNEST = 1e-4
"""A tranche is the difference of two base tranches, which rounding would swamp in a thinner one."""
_LOSS_TOLERANCE = 1e-6
"""An expected loss must be this far outside 0 to 1 to be more than the quadrature's error."""
_ARBITRAGE = TradeWarning(
    "tranche_arbitrage",
    "The base correlations give an expected loss at maturity that is negative, or above the "
    "notional, in {}. That is an arbitrage, and the value includes it. Check the base correlations "
    "at the attachment and the detachment.",
)
_SECONDS_PER_BASE_TRANCHE = 3e-4
"""The cost model's time for five years on 125 names."""


def _require_share(value: float) -> float:
    if value > 1.0:
        raise Refusal(f"{value:g} looks like a percentage. Give a decimal: 3% is 0.03")
    return value


_Share = Annotated[float, Field(ge=0), AfterValidator(_require_share)]


@dataclass(frozen=True, kw_only=True)
class BaseTranches(Contracts):
    """Tranches that start from the index's first loss, each at its own correlation."""

    quote_weights: Floats
    """`[quote, contract]`: gives its correlation."""
    detachments: Floats
    counts: Integers

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_BASE_TRANCHE * float(np.sqrt(np.maximum(self.counts / 125, 1.0)).sum())

    def losses(self, batch: Integers, hazard: Node, recoveries: Node, quotes: Node) -> Node:
        """`[time, contract]`: the expected share lost, given the integral of the hazard rate."""
        correlations, counts = total(quotes * self.quote_weights[:, batch]), self.counts[batch]
        caps = self.detachments[batch] * counts / (1.0 - recoveries)
        return base_tranche_losses(1.0 - exp(-hazard), correlations, caps, counts)

    def batch_legs(
        self, batch: Integers, standard: StandardContracts, curves: CreditCurves, quotes: Node
    ) -> tuple[Node, Node]:
        hazard = with_midpoints(curves.hazard.cumulative(standard.grid.times))
        losses = self.losses(batch, hazard, curves.recoveries, quotes)
        return tranche_legs(standard.grid, losses, standard.interest)


@dataclass(frozen=True, kw_only=True)
class ResolvedTranches(ResolvedCredit):
    """Each is the difference of two base tranches."""

    method: ClassVar = "quadrature"

    contracts: BaseTranches

    def market_warnings(self, market: MarketGraph) -> dict[TradeWarning, Integers]:
        """Two base tranches at different correlations need not differ by any possible loss."""
        bases, (curves, quotes) = self.contracts, self.inputs(market)
        hazard = curves.hazard.cumulative(years_between(market.table.as_of, bases.maturities)[None])
        base_losses = bases.losses(np.arange(len(bases.counts)), hazard, curves.recoveries, quotes)
        losses = (bases.shares @ base_losses[0]).value
        return {_ARBITRAGE: self.rows[np.abs(losses - losses.clip(0.0, 1.0)) > _LOSS_TOLERANCE]}


class TrancheTrade(CreditTrade):
    """Protection on an index's losses between two points, under the Gaussian copula.

    `notional` is the tranche's own, and only losses write it down.
    """

    resolved_type: ClassVar = ResolvedTranches

    type: Literal["tranche"]
    attachment: _Share
    """The share of the index that is lost before the tranche loses anything, such as 0.03."""
    detachment: _Share
    """The share of the index whose loss wipes the tranche out."""
    count: Annotated[int, Field(ge=1, le=MAX_NAMES), WHOLE] = 125
    """The number of names in the index. All have its curve and its recovery."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if round(self.detachment - self.attachment, 12) < _THINNEST:
            message = f"must be above the attachment, {self.attachment:g}, by {_THINNEST:g} or more"
            raise Refusal(message, "detachment")
        return self

    @classmethod
    def quotes_of(cls, table: QuoteTable, name: str) -> CreditName:
        quotes = super().quotes_of(table, name)
        if not quotes.base_correlations:
            raise Refusal(
                f"needs the base correlations of {quotable(name)}, but the market has no quote for "
                f"them, such as base_correlation/{quotable(name)}/0.03"
            )
        return quotes

    @classmethod
    def contracts(
        cls, trades: Sequence[Self], keys: Integers, names: Sequence[CreditName], table: QuoteTable
    ) -> Contracts:
        """Each is long the base tranche to its detachment, and short that to its attachment."""
        attachments, detachments = np.array([(t.attachment, t.detachment) for t in trades]).T
        points = np.append(detachments, attachments)
        rows = np.tile(np.arange(len(trades)), 2)[points > 0]
        weights = (
            np.append(detachments, -attachments)[points > 0] / (detachments - attachments)[rows]
        )
        counts = np.array([trade.count for trade in trades])
        bases = np.column_stack([keys[rows], counts[rows], points[points > 0]])
        distinct, places = np.unique(bases, axis=0, return_inverse=True)
        maturities, name_places, counts = distinct[:, :3].astype(np.int64).T
        neighbours = [
            _neighbours(names[name], point, table)
            for name, point in zip(name_places.tolist(), distinct[:, 3].tolist(), strict=True)
        ]
        quote_places, quote_weights = (np.transpose(part) for part in zip(*neighbours, strict=True))
        return BaseTranches(
            shares=SparseMatrix(len(trades), [(weights, rows, places)]),
            maturities=maturities,
            name_places=name_places,
            quote_places=quote_places,
            quote_weights=quote_weights,
            detachments=distinct[:, 3],
            counts=counts,
        )


def _neighbours(name: CreditName, point: float, table: QuoteTable) -> tuple[list[int], list[float]]:
    """The positions and the weights of the two base correlations around a detachment. They are
    linear between the quoted ones, and flat outside."""
    quotes = name.base_correlations
    place = float(np.interp(point, [quote.detachment for quote in quotes], range(len(quotes))))
    around = quotes[int(np.floor(place))], quotes[int(np.ceil(place))]
    return [table.positions[quote.id] for quote in around], [1.0 - place % 1.0, place % 1.0]
