"""Sobol points, with their first and best coordinates spent where a path varies most."""

import numpy as np

from mcrisk.montecarlo.sampling.constructions import PRINCIPAL_DATES, Rotation, construct
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.matrices import RowMixer
from mcrisk.numerics.sobol import MAX_DIMENSIONS, fill_sobol_normals
from mcrisk.numerics.streams import Key, Stream, keyed_words
from mcrisk.simulation.driver import Layout

# The cost model's prices for one normal, in nanoseconds.
_POINT_COST, _BRIDGE_COST, _MULTIPLY_ADD_COST = 3.0, 0.4, 0.05


def sobol_nanoseconds(layout: Layout, design: Design) -> float:
    """The cost model's price of one normal."""
    dates = min(layout.steps, PRINCIPAL_DATES) if design.sobol == "principal_components" else 0
    rotated = len(design.directions[0]) if design.directions else 0
    products = layout.factors + (layout.factors * dates**2 + rotated**2) / max(layout.dimensions, 1)
    return _POINT_COST + _BRIDGE_COST + _MULTIPLY_ADD_COST * products


class SobolNormals:
    """Scrambled Sobol points as a path's normals, whose first coordinates move it most."""

    def __init__(self, layout: Layout, design: Design, selectors: int = 0) -> None:
        """`selectors` further normals follow the layout's, and rank just after its first."""
        self._layout = layout
        assert design.sobol
        self._time = construct(design.sobol, layout.step_lengths)
        factor_variances, rotation = principal_components(layout.loadings.T @ layout.loadings)
        self._factor_rotation = RowMixer(rotation)
        # The floor keeps the order in time for a model with no volatility.
        variances = np.outer(factor_variances + 1e-300, self._time.variances).ravel()
        order = np.argsort(-variances, kind="stable").tolist()
        extras = list(range(layout.path_dimensions, layout.dimensions + selectors))
        order = order[:1] + extras[layout.extras :] + order[1:] + extras[: layout.extras]
        starts = layout.steps * np.arange(layout.factors)[:, None]
        self._rows = np.append(starts + self._time.rows, extras).astype(np.int64)[order]
        """The row of a tile that each coordinate is written to."""
        self._dimensions = min(len(order), MAX_DIMENSIONS)
        self._path_rows = self._rows[self._rows < layout.path_dimensions]
        self._turn: Rotation | None = None
        if design.directions:
            # The directions come first, and QR completes them to an orthogonal matrix.
            leading = np.array(design.directions).T[: layout.path_dimensions]
            matrix = np.linalg.qr(leading, mode="complete")[0].astype(np.float64)
            self._turn = Rotation(matrix, self._path_rows[: len(matrix)])

    def leading_moves(self, count: int) -> Floats:
        """`[path dimension, coordinate]`: how each of the first coordinates moves the normals."""
        moves = np.zeros((self._layout.path_dimensions, count))
        moves[self._path_rows[:count], np.arange(count)] = 1.0
        self._to_paths(moves)
        return moves

    def scrambles(self, key: Key, replicates: int, rotate: bool) -> tuple[Integers, Floats]:
        """`[replicate, dimension]`: the seeds of Owen's scrambling, and the random shifts."""
        words = keyed_words(key, 2 * replicates * self._dimensions)
        seeds, offsets = words.reshape(2, replicates, self._dimensions)
        return seeds, (offsets >> np.uint64(12)) * (2.0**-52 * rotate)

    def fill(
        self, out: Floats, stream: Stream, first_point: int, seeds: Integers, rotations: Floats
    ) -> None:
        """Fill `out[dimension, path]` with one run of points for each row of `seeds`."""
        leading, later = self._rows[: self._dimensions], self._rows[self._dimensions :]
        fill_sobol_normals(out, leading, first_point, seeds, rotations)
        if later.size:
            out[later] = stream.normals(later.size, out.shape[1])
        self._to_paths(out)

    def _to_paths(self, out: Floats) -> None:
        layout = self._layout
        if self._turn:
            self._turn.apply(out)
        paths = out[: layout.path_dimensions].reshape(layout.factors, layout.steps, -1)
        if layout.steps > 1:
            self._time.to_increments(paths)
        if layout.factors > 1:
            by_factor = paths.reshape(layout.factors, -1)
            self._factor_rotation.apply(by_factor, by_factor)
