"""Paths of the cross-asset model. Each step is exact, however long it is."""

from collections.abc import Mapping

import numpy as np

from mcrisk.graph import (
    Node,
    broadcast,
    concatenate,
    exp,
    factor_loadings,
    gather,
    reshape,
    sparse_product,
)
from mcrisk.graph.linear_recurrence import linear_recurrence
from mcrisk.models.cross_asset.gaussians import Gaussians, bond_slopes
from mcrisk.models.cross_asset.model import CrossAssetModel
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.paths import standardised_motion


class CrossAssetPaths:
    """Every driver's state on every date, as the rows of one node, and the prices that follow."""

    def __init__(
        self, model: CrossAssetModel, driver: Driver, drifts: Mapping[str, float] | None = None
    ) -> None:
        """`drifts` are added to some drivers' dx a year, for paths in the real world."""
        self._drifts = drifts or {}
        self.model, self.driver, self.step_lengths = model, driver, np.diff(model.times)
        self._normals = self._correlated_normals()
        histories = {number: self._history(number) for number in range(len(model.drivers))}
        for rate, bridge in model.bridges.items():
            for number in range(bridge.normals):
                residuals = model.sigmas[rate] * driver.extra_normals(len(self.step_lengths))
                histories[model.first_residual(rate) + number] = concatenate([[0.0], residuals])
        sizes = np.zeros(max(histories) + 1, np.int64)
        sizes[list(histories)] = [len(history) for history in histories.values()]
        self._first_rows, self._widths = 1 + np.cumsum(sizes) - sizes, sizes // len(model.times)
        self.states = concatenate([[1.0], *histories.values()])
        """Row 0 is the number 1, so that a sum of rows can have a constant."""

    def _correlated_normals(self) -> Node:
        """`[normal, step]`, flattened: every driver's first, and then the short rates' others."""
        model, steps = self.model, len(self.step_lengths)
        factor = factor_loadings(model.correlation)
        sizes = factor.value * self._deviations()[:, None]
        parts = [factor @ self.driver.increments(self.step_lengths, sizes)]
        factor = factor_loadings(model.correlation[: model.rates, : model.rates])
        for _ in range(1, model.loadings.shape[3]):
            parts.append(factor @ self.driver.extra_normals(factor.shape[1], steps))
        rows = concatenate(parts)
        return reshape(rows, len(rows) * steps)

    def _deviations(self) -> Floats:
        """Roughly how far each driver moves a log price over the whole horizon.

        These rank the Sobol coordinates. They are rounded to powers of √2, so that two jobs on one
        seed nearly always keep their common random numbers when a quote moves a little.
        """
        model = self.model
        deviations = np.sqrt([sigma.value**2 @ self.step_lengths for sigma in model.sigmas])
        for rate, reversion in enumerate(model.mean_reversions.tolist()):
            deviations[rate] *= bond_slopes(reversion, 0.5 * model.times[-1:])[0]
        return np.asarray(2.0 ** (np.rint(2.0 * np.log2(deviations.clip(1e-100))) / 2.0))

    def _history(self, driver: int) -> Node:
        """`[date, state]`, flattened: x, and for a short rate I too."""
        model, dates = self.model, len(self.model.times)
        width = 2 if driver < model.rates else 1
        loadings = model.loadings[driver, :, :width]
        steps, states, normals = np.nonzero(loadings)
        rows = driver + (normals > 0) * (len(model.drivers) + (normals - 1) * model.rates)
        weights = gather(model.sigmas[driver], steps, loadings[steps, states, normals])
        places = (steps + 1) * width + states, rows * (dates - 1) + steps
        noise = reshape(
            sparse_product(weights, *places, self._normals, dates * width), dates, width
        )
        if drift := self._drifts.get(model.drivers[driver]):
            # A constant drift acts as a shift of the step's first normal does.
            means = drift * np.sqrt(self.step_lengths)[:, None] * loadings[:, :, 0]
            noise += np.vstack([np.zeros(width), means])
        history = linear_recurrence(model.transitions(driver)[:, :width, :width], noise)
        return reshape(history, dates * width)

    def entries(self, gaussians: Gaussians) -> tuple[Floats, Integers, Integers]:
        """The variables as a sparse matrix on `states`: weights, variables and rows."""
        found = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
        for term in gaussians.terms:
            variables, states = np.nonzero(term.loadings)
            rows = self._first_rows[term.driver] + self._widths[term.driver] * term.dates[variables]
            found.append((term.loadings[variables, states], variables, rows + states))
        weights, variables, rows = map(np.concatenate, zip(*found, strict=True))
        return weights, variables, rows

    def at_rows(self, rows: Integers) -> Gaussians:
        """The variables that are these rows of `states`."""
        drivers = np.searchsorted(self._first_rows, rows, side="right") - 1
        dates, states = np.divmod(rows - self._first_rows[drivers], self._widths[drivers])
        parts = (
            Gaussians.of(driver, dates, 1 - states, states) * (drivers == driver)
            for driver in np.unique(drivers).tolist()
        )
        return sum(parts, Gaussians(len(rows)))

    def values(self, gaussians: Gaussians, means: Node | float = 0.0) -> Node:
        """The variables on each path, with these means."""
        (loadings, variables, rows), size = self.entries(gaussians), gaussians.size
        variables, rows = np.append(np.arange(size), variables), np.append([0] * size, rows)
        order = np.argsort(variables, kind="stable")  # each is then summed while it is in cache
        weights = gather(concatenate([broadcast(means, (size,)), loadings]), order)
        return sparse_product(weights, variables[order], rows[order], self.states, size)

    def martingale(self, gaussians: Gaussians) -> Node:
        """exp(G − ½·Var G): a deflated price over its value today."""
        return exp(self.values(gaussians, -0.5 * self.model.variance(gaussians)))

    def driving_normals(self, driver: int) -> Node:
        """`[step]`: the increments of a driver's Brownian motion, standardised."""
        steps = len(self.step_lengths)
        return self._normals[driver * steps : (driver + 1) * steps]

    def standardised_motion(self, times: Floats, driver: int) -> Node:
        """W(t)/√t of that Brownian motion."""
        return standardised_motion(self.driving_normals(driver), self.model.times, times)
