"""Each credit contract's own risk to the quotes, in a few adjoint sweeps however many there are.

A sweep sums over all that reads a node. But every contract reads its own copy of its name's curves,
and every name its own copy of the discount curve, so that here nothing is summed.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mcrisk.books.sparse_matrix import SparseMatrix
from mcrisk.graph import Node, constant
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.jacobian import jacobian
from mcrisk.marketdata.quotes.credit_curves import CreditCurves
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class CreditJacobian:
    """The derivatives of some names' hazard rates by all that they are bootstrapped from."""

    def __init__(self, market: MarketGraph, curves: CreditCurves) -> None:
        from scipy.sparse import csr_array

        hazards, positions = curves.hazard.hazards, market.table.positions
        sources = curves.hazard.inputs, curves.recoveries, curves.discounting.log_discounts
        seeds = np.eye(len(hazards))[:, :, None] * np.ones(len(curves.names))
        by_piece = [_gradients(hazards, seed, sources) for seed in seeds]
        self._slopes = [np.array(slopes) for slopes in zip(*by_piece, strict=True)]
        """`[piece, row, name]`: by the spreads, by the recovery, and by the discount curve."""
        self._spread_places = np.transpose(
            [[positions[q.id] for q in name.padded_curve(len(hazards))] for name in curves.names]
        )
        self._recovery_places = np.array(
            [[positions[name.recovery.id] if name.recovery else -1 for name in curves.names]]
        )
        self._rates = csr_array(jacobian(curves.discounting.curve.log_discounts, market.quotes))
        """`[knot, quote]`."""

    def of(
        self, leg: Node, copies: CreditCurves, names: Integers, quotes: Node, places: Integers
    ) -> "csr_array":
        """`[contract, quote]`, for a leg that follows from `copies` of the curves of the `names` at
        those positions, and from the `quotes` at `places`."""
        from scipy.sparse import csr_array

        sources = copies.hazard.hazards, copies.recoveries, copies.discounting.log_discounts, quotes
        by_hazard, by_recovery, by_knot, by_quote = _gradients(leg, np.ones(len(leg)), sources)
        spreads, recovery, knots = (
            np.einsum("pc,prc->rc", by_hazard, slopes[:, :, names]) for slopes in self._slopes
        )
        risks = np.vstack([spreads, recovery + by_recovery, by_quote])
        columns = np.vstack(
            [self._spread_places[:, names], self._recovery_places[:, names], places]
        )
        quoted = columns >= 0
        credit = SparseMatrix(len(leg), [(risks[quoted], np.nonzero(quoted)[1], columns[quoted])])
        return credit.for_scipy(self._rates.shape[1]) + csr_array((knots + by_knot).T) @ self._rates


def _gradients(output: Node, seed: Floats, sources: Sequence[Node]) -> list[Floats]:
    """`[row, column]` for each source: the derivative of Σ seed·output."""
    found = adjoints({output: constant(seed)}, sources)
    return [
        np.atleast_2d(np.zeros(source.shape) if adjoint is None else adjoint.value)
        for source, adjoint in zip(sources, found, strict=True)
    ]
