"""The trades of a book that are not simulated, revalued with a scenario on each path."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from mcrisk.books.resolution import Block
from mcrisk.books.valuation import BlockValuation
from mcrisk.graph import path_input
from mcrisk.graph.program import Program, Tile
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.montecarlo.estimation.batching import NARROWEST, floor_power
from mcrisk.numerics.arrays import Floats, aligned_empty

_VECTOR_PATHS = 8
"""A tile's width is a multiple of this, so that every path takes the same vector instructions."""
_TILE_NUMBERS, _TILE_PATHS = 2**25, (NARROWEST, 128)
"""A bootstrap makes hundreds of calls on small arrays, so tiles are wider than a simulation's. The
first number counts every node's, of which a fifth or so are held at once."""


class ClosedFormRevaluation:
    """One program builds every curve and fit, and values every block, from the quotes that move.

    Today's market is the first path of every tile. So a trade that a scenario does not touch has
    no P&L, not even rounding, and the chord method takes its Jacobian from today's market.
    """

    def __init__(
        self, blocks: Iterable[Block], market: MarketGraph, quotes: Sequence[Quote]
    ) -> None:
        self._today = np.array([quote.value for quote in quotes])
        self._quotes = path_input(len(quotes))
        moved = market.with_moved(quotes, self._quotes)
        self._values = [BlockValuation(block, moved).values for block in blocks]
        self._program = program = Program(self._values)
        self._widest = floor_power(np.clip(_TILE_NUMBERS / max(program.rows, 1), *_TILE_PATHS))
        self.seconds = 1e-9 * (program.path_nanoseconds + program.tile_nanoseconds / self._widest)
        """The cost model's time for one scenario."""

    def pnl(self, quotes: Floats) -> tuple[Floats, Floats]:
        """`[trade]`: today's values. Then `[trade, scenario]`: their changes when the quotes are
        `quotes[quote, scenario]`, which are NaN where a curve or a fit could not be built."""
        count, trades = quotes.shape[1], sum(map(len, self._values))
        tiles = math.ceil(count / (self._widest - 1))
        width = _VECTOR_PATHS * math.ceil((count / tiles + 1) / _VECTOR_PATHS)
        inputs = aligned_empty(len(self._today), width)
        tile = Tile(self._program, width, {self._quotes: inputs})
        values, pnl = np.empty((trades, width)), np.empty((trades, count))
        for first in range(0, count, width - 1):
            some = quotes[:, first : first + width - 1]
            inputs[:] = self._today[:, None]
            inputs[:, 1 : 1 + some.shape[1]] = some
            tile.run()
            blocks = [np.broadcast_to(tile[node], (len(node), width)) for node in self._values]
            np.concatenate(blocks, out=values)
            with np.errstate(all="ignore"):
                pnl[:, first : first + width - 1] = values[:, 1 : 1 + some.shape[1]] - values[:, :1]
        return values[:, 0].copy(), pnl
