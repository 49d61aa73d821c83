"""Standard credit default swaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from mcrisk.analytic.cds import cds_legs
from mcrisk.books.credit_contracts import Contracts
from mcrisk.books.credit_trade import CreditTrade
from mcrisk.books.sparse_matrix import SparseMatrix
from mcrisk.graph import Node
from mcrisk.marketdata.quotes.credit import CreditName
from mcrisk.marketdata.quotes.credit_curves import CreditCurves
from mcrisk.marketdata.quotes.standard_cds import StandardContracts
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.numerics.arrays import Integers

_SECONDS_PER_CONTRACT = 3e-5
"""The cost model's time to integrate a typical contract's legs."""


class CdsTrade(CreditTrade):
    """A credit default swap, under the ISDA standard model. Its value includes `accrued`."""

    type: Literal["cds"]

    @classmethod
    def contracts(
        cls, trades: Sequence[Self], keys: Integers, names: Sequence[CreditName], table: QuoteTable
    ) -> Contracts:
        distinct, places = np.unique(keys, axis=0, return_inverse=True)
        count = len(trades)
        return CreditDefaultSwaps(
            shares=SparseMatrix(count, [(np.ones(count), np.arange(count), places)]),
            maturities=distinct[:, 0].astype(np.int64),
            name_places=distinct[:, 1],
            quote_places=np.empty((0, len(distinct)), np.int64),
        )


@dataclass(frozen=True, kw_only=True)
class CreditDefaultSwaps(Contracts):
    """Each trade is one contract."""

    def batch_legs(
        self, batch: Integers, standard: StandardContracts, curves: CreditCurves, quotes: Node
    ) -> tuple[Node, Node]:
        grid = standard.grid
        legs = cds_legs(grid, grid.hazard_rates(curves.hazard.hazards), standard.interest)
        return (1.0 - curves.recoveries) * legs.default_payment, legs.annuity

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_CONTRACT * len(self.maturities)
