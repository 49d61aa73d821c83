"""A trade's future values by regression, on paths that the estimate never uses.

On each date, what the trade goes on to pay is regressed on its state. The gains of a hedge, whose
mean is 0, are taken out first, and most of the noise with them (Potters, Bouchaud and Sestovic,
2001).

A collateralised exposure is the small difference of two values, in which any noise that is left
would pass for exposure. So the value at a margin call is regressed on the fitted value at the
close-out, by the tower property, and the two share their errors.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcrisk.graph import Node, broadcast, clip, constant, where
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.streams import Key
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.record import Array, Record
from mcrisk.simulation.paths import Paths
from mcrisk.valuation.future_values.trade import TradeValues
from mcrisk.valuation.regression.basis import MAX_VARIABLES
from mcrisk.valuation.regression.fit import Fit, Fits, Regression
from mcrisk.valuation.regression.hedging import fit_hedge
from mcrisk.valuation.regression.motions import brownian_motions
from mcrisk.valuation.regression.sample import regression_sample

_EXERCISED = -1.0  # the regime of a path on which nothing is left to value
_MIN_HEDGED_PATHS = 256  # with fewer, a hedge would fit the noise that it is meant to remove


def _alive(trade: TradeValues) -> Node | None:
    """0 once the trade has been exercised, or has ended by its own terms."""
    return trade.state().alive if trade.alive is None else trade.alive


@dataclass(frozen=True)
class _Sample:
    """A trade on the regression's paths. The last two axes of each array are the date and path."""

    times: Floats
    realised: Floats
    regimes: Floats
    state: Floats
    deflators: Floats
    motions: Floats
    """The Brownian motions, which have one more date: the trade's last."""

    @classmethod
    def of(cls, trade: TradeValues, paths: Paths[Any], key: Key, count: int) -> Self:
        state, dates = trade.state(), len(trade.open_times)
        variables = state.variables[:MAX_VARIABLES]
        regime = constant(0.0) if state.regime is None else state.regime
        if (alive := _alive(trade)) is not None:
            regime = where(alive, regime, _EXERCISED)
        nodes = [broadcast(node, (dates,)) for node in (trade.realised, regime, *variables)]
        # The last amount may need no price when it is fixed, and so have no date on the grid.
        end = paths.times[paths.times <= trade.last_fixing + SAME_TIME][-1]
        times = np.append(trade.open_times, end)
        nodes += [paths.deflators(trade.open_times)]
        nodes += brownian_motions(paths, times, trade.asset, len(variables) > 1)
        realised, regimes, *rest = regression_sample(paths.driver, nodes, key, count)
        deflators, *motion_rows = rest[len(variables) :]
        return cls(
            times,
            realised,
            regimes,
            np.array(rest[: len(variables)]),
            deflators,
            np.array(motion_rows),
        )

    def hedge_gains(self, date: int, chosen: Integers, cash: Floats) -> Floats:
        """For the chosen paths, the gain up to the next date of the hedge that best tracks
        `cash`."""
        root = np.sqrt(self.times[date + 1] - self.times[date])
        if len(chosen) < _MIN_HEDGED_PATHS or not root:
            return np.zeros(len(chosen))
        # The hedge wants its paths in order of the state, and in bins of equal size.
        order = np.argsort(self.state[0, date, chosen])
        size = -(-len(order) // _MIN_HEDGED_PATHS) * _MIN_HEDGED_PATHS
        order = order[np.arange(size) * len(order) // size]
        paths = chosen[order]
        shocks = (self.motions[:, date + 1, paths] - self.motions[:, date, paths]) / root
        moves = np.vstack([shocks, shocks[:1] * shocks[:1] - 1.0])  # delta hedges, and one of gamma
        gains = np.empty(len(chosen))
        gains[order] = fit_hedge(self.state[:, date, paths], cash[order], moves)[1]
        return gains


class FittedValue(Record):
    """One trade's value as a function of its state, on each date on which it is still open."""

    regimes: list[Fits]
    """The fits of each of the product's regimes, such as knocked out or not."""
    paths: int
    """How many paths it was fitted on."""
    bounds: Array
    """`[regime, 2, date]`: the range of what was realised, which no expectation can leave. It
    keeps a bought option from ever being worth less than nothing."""

    @classmethod
    def of(
        cls,
        trade: TradeValues,
        paths: Paths[Any],
        key: Key,
        count: int,
        margin_period: float,
    ) -> Self:
        """Fit on `count` paths. `margin_period` is in years, and 0 if there is no collateral."""
        sample = _Sample.of(trade, paths, key, count)
        (variables, dates, count), regimes = (
            sample.state.shape,
            1 + (trade.state().regime is not None),
        )
        bounds = np.zeros((regimes, 2, dates))
        fits = [[Fit.constant(variables, 0.0, fine=True)] * dates for _ in range(regimes)]
        is_call = np.diff(trade.open_times, append=np.inf) <= margin_period + SAME_TIME
        # Both are discounted to today: all later hedge gains, and what the last fit left over.
        gains, residuals = np.zeros(count), np.zeros(count)
        for date in reversed(range(dates)):
            deflators = sample.deflators[date]
            unexplained = residuals if is_call[date] else np.zeros(count)
            residuals = unexplained.copy()
            for regime in range(regimes):
                chosen = np.flatnonzero(sample.regimes[date] == regime)
                if not len(chosen):
                    continue
                realised = sample.realised[date, chosen]
                bounds[regime, :, date] = realised.min(), realised.max()
                target = realised - (gains + unexplained)[chosen] / deflators[chosen]
                hedge = sample.hedge_gains(date, chosen, target)
                regression = Regression(sample.state[:, date, chosen], fine=True)
                (coefficients,) = regression.solve(target - hedge)
                fits[regime][date] = regression.fit(coefficients)
                errors = target - hedge - coefficients @ regression.terms
                gains[chosen] += hedge * deflators[chosen]
                residuals[chosen] += errors * deflators[chosen]
        runs = [Fits.of(run, fine=True) for run in fits]
        return cls(regimes=runs, paths=count, bounds=bounds)

    def values(self, trade: TradeValues, inset: float = 0.0) -> Node:
        """`[open date]`: the fitted values on the paths that the trade is valued on. They stay
        inside their bounds by `inset`, a share of the range."""
        state = trade.state()
        fitted = [
            clip(
                fits.at(state.variables[:MAX_VARIABLES]),
                low + inset * (high - low),
                high - inset * (high - low),
            )
            for fits, (low, high) in zip(self.regimes, self.bounds, strict=True)
        ]
        values = fitted[0] if state.regime is None else where(state.regime, fitted[1], fitted[0])
        return values if (alive := _alive(trade)) is None else values * alive
