"""A local-volatility surface as a time step sees it, averaged where it is too rough to step on.

A step takes the volatility and its slope at the starting price. That fails if the surface goes up
and down within the distance that the price moves in one step, as a noisy Dupire surface does. But
a path crosses such ripples many times, and spends at each level a time in proportion to 1/σ² (the
diffusion's speed measure). So it behaves as under the surface whose 1/σ² is the local mean of the
true one. The averaging narrows with the step, so the bias still vanishes as the steps shorten.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcrisk.graph import (
    Node,
    PiecewiseLinear,
    concatenate,
    maximum,
    reshape,
    sqrt,
    stack,
    transpose,
)
from mcrisk.numerics.arrays import Floats

INSTANT = 1e-8
"""In years. Between two of a surface's times that are this close, the volatility jumps."""
_SMOOTH_ENOUGH = 0.003
"""Of the mean square of σ's relative change over one step's move. Milstein's scheme overstates an
at-the-money price by up to a third of that."""
FAITHFUL_ENOUGH = 0.001
"""Of `averaging_error`. An at-the-money price is then off by up to about 0.3%, and usually 0.1%."""
_KERNEL_WIDTH = 2.0  # in standard deviations of a step; a narrower mean leaves ripples that matter
_KERNEL_REACH = 4.0  # in kernel widths, beyond which its weight is negligible
_PRICE_REACH = 5.0  # in standard deviations of the last log price; few paths go further
_MAX_MESH_POINTS = 1000  # bounds the time and memory that the averaging takes
_LOWEST_VOLATILITY = 1e-3  # as a share of the typical one, so that 1/σ² is finite
_TIMES_PER_CHANGE = 12  # where the volatility changes by all of its size between two of its times


@dataclass(frozen=True)
class SurfaceSlices:
    """Volatilities that are bilinear in the time and the price, for paths from a spot."""

    times: Floats
    levels: Floats
    """Both rising."""
    volatilities: Node
    """`[level, time]`."""
    unbumped: Floats
    """The same before any bump. The averaging is chosen from these, so that a bump cannot change
    it, and with it the steps' bias."""
    spot: float
    horizon: float

    def at(self, times: Floats) -> PiecewiseLinear:
        """The volatility as a function of the price, at each time."""
        return PiecewiseLinear(self.levels, _interpolation(times, self.times) @ self._segments)

    @cached_property
    def _segments(self) -> Node:
        """`[time, segment, 2]`: intercepts and slopes, with a flat segment at either end."""
        values, levels, count = self.volatilities, self.levels, len(self.times)
        slopes, flat = (values[1:] - values[:-1]) / np.diff(levels)[:, None], np.zeros((1, count))
        intercepts = [values[:1], values[:-1] - slopes * levels[:-1, None], values[-1:]]
        table = stack([concatenate(intercepts), concatenate([flat, slopes, flat])])
        segments = len(levels) + 1
        by_segment = reshape(transpose(table), 2 * segments, count)
        return reshape(transpose(by_segment), count, segments, 2)

    def resolving_times(self) -> Floats:
        """The surface's times, and more where it changes fast, so that no burst of volatility
        falls between two steps."""
        before, after = self.unbumped[:, :-1], self.unbumped[:, 1:]
        changes = (np.abs(after - before) / np.maximum(before, after).clip(1e-9)).max(axis=0)
        changes[np.diff(self.times) < INSTANT] = 0.0
        inner = [
            np.linspace(start, end, 2 + int(_TIMES_PER_CHANGE * change))
            for start, end, change in zip(self.times[:-1], self.times[1:], changes, strict=True)
        ]
        return np.unique(np.concatenate([self.times[:1], *inner]))

    @cached_property
    def _samples(self) -> Floats:
        """`[level, time]`: the volatilities at times spread evenly up to the horizon."""
        times = self.horizon * np.linspace(0.0, 1.0, 33)[1::2]
        return self.unbumped @ _interpolation(times, self.times).T

    @cached_property
    def _typical_volatility(self) -> float:
        """The root mean square near the spot, within the distance that 20% a year covers."""
        prices = self.spot * np.exp(0.2 * self.horizon**0.5 * np.linspace(-1.0, 1.0, 101))
        return float(
            np.sqrt(np.interp(prices, self.levels, (self._samples**2).mean(axis=1)).mean())
        )

    def is_smooth_for(self, step: float) -> bool:
        """Whether σ changes little over the move of a step this long, where the paths go.

        Over the move σS√Δt its relative change is S·∂σ/∂S·√Δt.
        """
        deviation = self._typical_volatility * self.horizon**0.5
        if not (deviation > 0 and self.spot > 0):
            return True
        logs = np.log(self.levels.clip(1e-300) / self.spot).clip(-700.0, 700.0)
        # A logistic distribution with about the spread of the log price over the paths' life.
        chances = np.diff(0.5 * np.tanh(logs / (0.8 * deviation)))
        rises = np.diff(self._samples, axis=0) * (self.levels[:-1] / np.diff(self.levels))[:, None]
        return bool(step * chances @ (rises**2).mean(axis=1) <= _SMOOTH_ENOUGH)

    def averaged_for(self, step: float) -> "SurfaceSlices":
        """The surface whose 1/σ² is this one's mean over about two steps' moves."""
        width = _KERNEL_WIDTH * self._typical_volatility * min(step, self.horizon) ** 0.5
        mesh = self._mesh(width)
        is_outside = (self.levels < mesh[0]) | (self.levels > mesh[-1])
        times = self.resolving_times()
        times = times[: np.searchsorted(times, self.horizon) + 1]
        values = transpose(_interpolation(times, self.times) @ transpose(self.volatilities))

        # On a cell where σ is linear, the mean of 1/σ² is one over the product of its ends.
        edges = np.union1d(mesh, self.levels[~is_outside])
        at_edges = _interpolation(edges, self.levels) @ values
        at_edges = maximum(at_edges, _LOWEST_VOLATILITY * self._typical_volatility)
        precisions = 1.0 / (at_edges[:-1] * at_edges[1:])
        centres, lengths = 0.5 * np.log(edges[:-1] * edges[1:]), np.diff(np.log(edges))

        def mean_at(logs: Floats) -> Floats:
            weights = lengths * np.exp(-0.5 * ((logs[:, None] - centres) / width) ** 2)
            return weights / weights.sum(axis=1, keepdims=True)

        # A plain mean would also flatten the smile. Averaging what it lost restores that.
        on_mesh, lost = mean_at(np.log(mesh)), precisions / (mean_at(centres) @ precisions)
        averaged = 1.0 / sqrt((on_mesh @ precisions) * (on_mesh @ lost))
        levels = np.append(mesh, self.levels[is_outside])
        if is_outside.any():
            averaged = concatenate([averaged, values[np.flatnonzero(is_outside)]])
        order = np.argsort(levels)
        averaged = averaged[order]
        return SurfaceSlices(
            times, levels[order], averaged, averaged.value, self.spot, self.horizon
        )

    def averaging_error(self, averaged: "SurfaceSlices") -> float:
        """The typical relative change of an implied volatility from averaging this surface so.

        A ripple that is not short beside the price's whole move matters to a spot or a strike that
        lies in it. If 1/σ² is 1 + g times its average, a path's total variance differs by twice
        g's double integral in the log price, over the distance that paths cover.
        """
        edges, points = np.linspace(-3.0, 3.0, 513), np.linspace(-1.0, 1.0, 41) ** 3
        prices = self.spot * np.exp(edges * self._typical_volatility * self.horizon**0.5)
        times = averaged.times[:: 1 + len(averaged.times) // 8]
        floor = _LOWEST_VOLATILITY * self._typical_volatility
        own, theirs = (s._precisions(prices, times, floor) for s in (self, averaged))
        distances = np.abs(points[:, None] - 0.5 * (edges[:-1] + edges[1:]))
        kernel = np.exp(-(2**0.5) * distances) * (edges[1] - edges[0]) / 8**0.5
        return float(np.sqrt(np.mean((kernel @ (own / theirs - 1.0)) ** 2)))

    def _precisions(self, prices: Floats, times: Floats, floor: float) -> Floats:
        """`[cell, time]`: the integral of 1/σ² between successive prices."""
        edges = np.union1d(prices, self.levels.clip(prices[0], prices[-1]))
        slices = _interpolation(times, self.times) @ self.unbumped.T
        at_edges = np.array([np.interp(edges, self.levels, row) for row in slices]).T.clip(floor)
        integrals = np.diff(edges)[:, None] / (at_edges[:-1] * at_edges[1:])
        return np.add.reduceat(integrals, np.searchsorted(edges, prices[:-1]))

    def suits(self, step: float) -> bool:
        """Whether steps this long follow the surface, as it is or averaged."""
        if self.is_smooth_for(step):
            return True
        averaged = self.averaged_for(step)
        return averaged.is_smooth_for(step) and self.averaging_error(averaged) <= FAITHFUL_ENOUGH

    def _mesh(self, width: float) -> Floats:
        """Prices half a kernel's width apart, where the paths go and the surface is not flat."""
        reach = _PRICE_REACH * self._typical_volatility * self.horizon**0.5
        ends = np.log(self.levels[[0, -1]].clip(1e-300) / self.spot).clip(-reach, reach)
        low, high = ends + _KERNEL_REACH * width * np.array([-1.0, 1.0])
        count = min(int(2.0 * (high - low) / width) + 2, _MAX_MESH_POINTS)
        return self.spot * np.exp(np.linspace(low, high, count))


def _interpolation(points: Floats, knots: Floats) -> Floats:
    """`[point, knot]`: the weights of linear interpolation, flat beyond the ends."""
    return np.array([np.interp(points, knots, unit) for unit in np.eye(len(knots))]).T
