"""An index's normal volatilities, between and beyond the quoted expiries and swap tenors."""

from collections.abc import Sequence

import numpy as np

from mcrisk.dates.days import Days, to_date
from mcrisk.dates.tenors import Tenor, dates_after
from mcrisk.graph import Node, sparse_product
from mcrisk.marketdata.quotes.volatilities import NormalVolatility
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal

_DAYS_IN_MONTH = Tenor(1, 0).rough_days


def swap_tenors(starts: Days, ends: Days) -> Floats:
    """In years: each swap's length in whole months, rounded, over 12."""
    return np.rint((ends - starts) / _DAYS_IN_MONTH) / 12.0


class NormalVolatilities:
    """Bilinear in expiry and tenor, and flat outside.

    Each quoted expiry is interpolated along its own tenors first, so the matrix may have gaps.
    """

    def __init__(self, index: str, quotes: Sequence[NormalVolatility], as_of: int) -> None:
        if not quotes:
            raise Refusal(
                f"needs a normal volatility of {index}, but the market has no quote for one, "
                f"such as vol/{index}/1Y/5Y"
            )
        expiries = dates_after(as_of, [quote.expiry for quote in quotes])
        tenors = np.array([quote.tenor.rough_days for quote in quotes]) / (12 * _DAYS_IN_MONTH)
        order = np.lexsort((tenors, expiries))
        self.quotes = [quotes[place] for place in order]
        """By expiry, and then by tenor."""
        expiries, self._tenors = expiries[order], tenors[order]
        for place in np.flatnonzero((np.diff(expiries) == 0) & (np.diff(self._tenors) == 0)):
            raise Refusal(
                f"needs {self.quotes[place].id} and {self.quotes[place + 1].id}, which both "
                f"expire on {to_date(expiries[place])}; remove one of the two"
            )
        self._expiries, firsts = np.unique(expiries, return_index=True)
        self._row_edges = np.append(firsts, len(quotes))

    def weights(self, expiries: Days, tenors: Floats) -> tuple[Floats, Integers]:
        """Each `[4, option]`: the weights of the quotes around an option, and their places in
        `quotes`."""
        row_weights, rows = _neighbours(self._expiries, expiries)
        weights, places = np.empty((2, *rows.shape)), np.empty((2, *rows.shape), np.int64)
        for row in np.unique(rows):
            (first, end), (side, option) = self._row_edges[row : row + 2], np.nonzero(rows == row)
            along, columns = _neighbours(self._tenors[first:end], tenors[option])
            weights[:, side, option] = along * row_weights[side, option]
            places[:, side, option] = first + columns
        return weights.reshape(4, -1), places.reshape(4, -1)

    def at(self, values: Node, expiries: Days, tenors: Floats) -> Node:
        """Each option's volatility, given the values of `quotes`."""
        weights, places = self.weights(expiries, tenors)
        used = weights != 0
        return sparse_product(weights[used], used.nonzero()[1], places[used], values, len(tenors))

    def ids_around(self, expiries: Days, tenors: Floats) -> list[str]:
        """The quotes that any of these options reads."""
        weights, places = self.weights(expiries, tenors)
        return [self.quotes[place].id for place in np.unique(places[weights != 0])]


def _neighbours(knots: Floats | Days, points: Floats | Days) -> tuple[Floats, Integers]:
    """Each `[2, point]`: the weights and places of the knots on either side of a point."""
    position = np.interp(points, knots, np.arange(len(knots), dtype=np.float64))
    before = position.astype(np.int64)
    share = position - before
    return np.array([1.0 - share, share]), np.array([before, before + (share > 0)])
