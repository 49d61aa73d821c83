"""A trade's future values by regression, on paths that the estimate never uses."""

from typing import Self

import numpy as np

from mcrisk.graph import Node, broadcast, clip, constant, where
from mcrisk.numerics.streams import Key
from mcrisk.schema.record import Array, Record
from mcrisk.simulation.driver import Driver
from mcrisk.valuation.future_values.trade import TradeValues
from mcrisk.valuation.regression.basis import MAX_VARIABLES
from mcrisk.valuation.regression.fit import Fit, Fits, Regression
from mcrisk.valuation.regression.sample import regression_sample


class FittedValue(Record):
    regimes: list[Fits]
    paths: int
    """On which it was fitted."""
    bounds: Array
    """`[regime, 2, date]`: the range of what was realised, which no expectation can leave. It
    keeps a bought option from ever being worth less than nothing."""

    @classmethod
    def of(cls, trade: TradeValues, driver: Driver, key: Key, paths: int) -> Self:
        state, dates = trade.state(), len(trade.open_times)
        variables = state.variables[:MAX_VARIABLES]
        regime = constant(0.0) if state.regime is None else state.regime
        if trade.alive is not None:
            regime = where(trade.alive, regime, -1.0)
        nodes = [broadcast(node, (dates,)) for node in (trade.realised, regime, *variables)]
        realised, regimes, *states = regression_sample(driver, nodes, key, paths)
        bounds = np.zeros((1 if state.regime is None else 2, 2, dates))

        def fit(number: int, date: int) -> Fit:
            chosen = np.flatnonzero(regimes[date] == number)
            if not len(chosen):
                return Fit.constant(len(states), 0.0, fine=True)
            target = realised[date, chosen]
            bounds[number, :, date] = target.min(), target.max()
            regression = Regression(np.array([rows[date, chosen] for rows in states]), fine=True)
            return regression.fit(regression.solve(target)[0])

        fits = [[fit(number, date) for date in range(dates)] for number in range(len(bounds))]
        runs = [Fits.of(run, fine=True) for run in fits]
        return cls(regimes=runs, paths=realised.shape[1], bounds=bounds)

    def values(self, trade: TradeValues) -> Node:
        """`[open date]`."""
        state = trade.state()
        fitted = [
            clip(fits.at(state.variables[:MAX_VARIABLES]), low, high)
            for fits, (low, high) in zip(self.regimes, self.bounds, strict=True)
        ]
        values = fitted[0] if state.regime is None else where(state.regime, fitted[1], fitted[0])
        return values if trade.alive is None else values * trade.alive
