"""The few directions among the normals in which drifts and strata are fitted."""

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.driver import Layout

_KNOTS = 8
"""Enough for the smooth drift of an average or a barrier, and few enough for a pilot to fit."""
_MAX_COORDINATES = 256
"""With many factors each gets fewer knots, down to one, so that a search stays affordable."""


class Subspace:
    """The drifts that are piecewise linear in time for each factor, in an orthonormal basis.

    A fit's noise grows with its number of coordinates, and drifts worth having are smooth.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        knots = min(layout.steps, _KNOTS, max(1, _MAX_COORDINATES // layout.factors))
        self._basis = _time_basis(layout.step_lengths, knots)
        self.size = layout.factors * knots

    def lift(self, points: Floats) -> Floats:
        """The normals `[path dimension, point]` of `[coordinate, point]`."""
        by_factor = points.reshape(self._layout.factors, -1, points.shape[1])
        return (self._basis @ by_factor).reshape(-1, points.shape[1])

    def variable_directions(self, without_factor: int | None = None) -> Floats:
        """`[coordinate, ray]`: unit drifts that move one of the model's variables up, or down.

        Each is steady until the last date or, with few variables, until some earlier one. Several
        variables also get a drift that moves them all together.
        """
        layout = self._layout
        loadings = layout.loadings * (np.arange(layout.factors) != without_factor)
        loadings = loadings[loadings.any(axis=1)][:_MAX_COORDINATES]
        loadings = loadings / np.abs(loadings).max(axis=1, keepdims=True)
        count = min(layout.steps, max(_KNOTS // max(len(loadings), 1), 1))
        together = loadings.sum(axis=0)
        if len(loadings) > 1 and together.any():
            loadings = np.vstack([loadings, together])
        is_before = (
            np.arange(layout.steps) < layout.steps * np.arange(1, count + 1)[:, None] / count
        )
        in_time = (is_before * np.sqrt(layout.step_lengths)) @ self._basis
        rays = (loadings[:, None, :, None] * in_time[:, None]).reshape(-1, self.size).T
        rays = rays / np.linalg.norm(rays, axis=0)
        return np.concatenate([rays, -rays], axis=1)

    def project(self, normals: Floats) -> Floats:
        """The coordinates `[coordinate, path]` of `[dimension, path]` normals."""
        layout, count = self._layout, normals.shape[1]
        by_factor = normals[: layout.path_dimensions].reshape(layout.factors, layout.steps, count)
        return (self._basis.T @ by_factor).reshape(self.size, count)


def _time_basis(step_lengths: Floats, knots: int) -> Floats:
    """`[step, knot]`: hat functions of time, as drifts of the increments, made orthonormal."""
    steps = len(step_lengths)
    if knots == steps:
        return np.eye(steps)
    middles = np.cumsum(step_lengths) - 0.5 * step_lengths
    places = middles[np.linspace(0, steps - 1, knots).round().astype(int)]
    hats = np.array([np.interp(middles, places, unit) for unit in np.eye(knots)])
    return np.linalg.qr((hats * np.sqrt(step_lengths)).T)[0].astype(np.float64)
