"""Future values of forwards, vanillas, straddles and digitals on an equity or an FX pair.

Each exchanges the asset for cash at its maturity. Both are lognormal when deflated, so Black's
formula holds, with the short rates' variance in it (Margrabe, 1978).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.analytic.black import binary_calls, standard_deviation
from mcrisk.books.future_values.model_needs import ModelNeeds
from mcrisk.books.future_values.positions import ExactPositions, Portfolios
from mcrisk.graph import Node, exp, gather, log
from mcrisk.marketdata.quotes.underlying import Underlying
from mcrisk.models.cross_asset.equity_view import delivered_asset
from mcrisk.models.cross_asset.gaussians import Gaussians
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.products.european import European, Forward
from mcrisk.simulation.timeline import dates_within, positions

_WEIGHT = 3  # the memory of an option on one date, beside that of a coupon
_SMALLEST_STRIKE = 1e-300  # stands in a logarithm for one that no price can fall below


@dataclass(frozen=True)
class Europeans(ExactPositions):
    """Payoffs on one underlying, each at one date and with one strike."""

    underlying: Underlying
    trades: Integers
    products: Sequence[European]

    @cached_property
    def _maturities(self) -> Floats:
        return np.array([product.maturity for product in self.products])

    @cached_property
    def _options(self) -> Integers:
        return np.flatnonzero([not isinstance(product, Forward) for product in self.products])

    @property
    def payments(self) -> tuple[Integers, Floats]:
        return self.trades, self._maturities

    def add_needs(self, needs: ModelNeeds, quantities: Floats) -> None:
        end, expiries = float(self._maturities.max()), self._maturities[self._options].tolist()
        needs.add_underlying(self.underlying.quotes.name, int(self.trades[0]), end, expiries)

    def deflated_values(self, portfolios: Portfolios) -> Node:
        market, paths, underlying = portfolios.market, portfolios.paths, self.underlying
        model = paths.model
        portfolios.reserve(0.0, self._maturities, _WEIGHT)

        def legs(dates: Integers, maturities: Floats) -> tuple[Gaussians, Gaussians]:
            asset = delivered_asset(model, underlying, dates, maturities)
            return asset, model.bond(underlying.currency, dates, maturities)

        # The asset and the bond are simulated once for each distinct maturity.
        ends, end_of = np.unique(self._maturities, return_inverse=True)
        when, which = dates_within(portfolios.times, np.zeros(len(ends)), ends)
        of_asset, of_bond = legs(portfolios.dates[when], ends[which])
        discounts = exp(
            underlying.log_discounts(ends) + market.log_exchange_rate(underlying.currency)
        )
        assets = paths.martingale(of_asset) * gather(underlying.forward(ends) * discounts, which)
        bonds = paths.martingale(of_bond) * gather(discounts, which)

        contracts = np.array([product.contracts for product in self.products])
        dates, trades = dates_within(portfolios.times, np.zeros(len(contracts)), self._maturities)
        rows = np.searchsorted(which, end_of[trades]) + dates
        strikes, calls, puts, forwards, digital_calls, digital_puts = contracts[trades].T
        parts = []
        if (own := np.flatnonzero(forwards)).size:
            values = gather(assets, rows[own]) - gather(bonds, rows[own], strikes[own])
            parts.append((trades[own], dates[own], values))
        if not len(self._options):
            return portfolios.summed(self.trades, parts)

        expiries = self._maturities[self._options]
        last_asset, last_bond = legs(positions(model.times, expiries), expiries)
        whole, so_far = model.variance(last_asset - last_bond), model.variance(of_asset - of_bond)
        log_forwards = log(assets / bonds)
        for sign, options, digitals in (1.0, calls, digital_calls), (-1.0, puts, digital_puts):
            if (own := np.flatnonzero((options != 0) | (digitals != 0))).size:
                left = gather(whole, np.searchsorted(self._options, trades[own]))
                deviations = sign * standard_deviation(left - gather(so_far, rows[own]))
                shifts = np.log(strikes[own].clip(_SMALLEST_STRIKE)) / deviations + 0.5 * deviations
                d2 = gather(log_forwards, rows[own], 1.0 / deviations) - shifts
                shares = gather(assets, rows[own], sign * options[own])
                cash = gather(bonds, rows[own], (digitals - sign * options * strikes)[own])
                parts.append((trades[own], dates[own], binary_calls(shares, cash, d2, deviations)))
        return portfolios.summed(self.trades, parts)
