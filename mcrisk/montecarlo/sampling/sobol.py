"""Sobol points, with their first and best coordinates spent where a path varies most."""

from functools import lru_cache

import numpy as np

from mcrisk.montecarlo.sampling.design import Construction
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import borrowing_kernel
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.matrices import RowMixer
from mcrisk.numerics.sobol import MAX_DIMENSIONS, fill_sobol_normals
from mcrisk.numerics.streams import Key, Stream, keyed_words
from mcrisk.simulation.driver import Layout

USUAL_PRINCIPAL_STEPS = 256
"""Principal components cost steps² a path. Beyond this, a Brownian bridge is the default."""
MAX_PRINCIPAL_STEPS = 2048
"""Beyond this, finding the components alone takes many seconds."""

# The cost model's prices for one normal, in nanoseconds.
_POINT_COST, _BRIDGE_COST, _MULTIPLY_ADD_COST = 3.0, 0.4, 0.05


def default_construction(layout: Layout) -> Construction:
    """How Sobol points become paths, unless a request or a trial says otherwise."""
    return "principal_components" if layout.steps <= USUAL_PRINCIPAL_STEPS else "brownian_bridge"


def sobol_nanoseconds(layout: Layout, construction: Construction) -> float:
    """The cost model's price of one normal."""
    in_time = (
        _MULTIPLY_ADD_COST * layout.steps
        if construction == "principal_components"
        else _BRIDGE_COST
    )
    return _POINT_COST + in_time + _MULTIPLY_ADD_COST * layout.factors


class SobolNormals:
    """Scrambled Sobol points as a path's normals, whose first coordinates move it most."""

    def __init__(self, layout: Layout, construction: Construction, selectors: int) -> None:
        """`selectors` further normals follow the layout's, and rank just after its first."""
        self._layout = layout
        steps = layout.step_lengths.tobytes()
        self._time = (
            _TimeComponents(steps) if construction == "principal_components" else _bridge(steps)
        )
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
        layout = self._layout
        paths = out[: layout.path_dimensions].reshape(layout.factors, layout.steps, -1)
        if layout.steps > 1:
            self._time.to_increments(paths)
        if layout.factors > 1:
            by_factor = paths.reshape(layout.factors, -1)
            self._factor_rotation.apply(by_factor, by_factor)


class _TimeComponents:
    """The principal components of a Brownian path at the ends of the steps."""

    def __init__(self, step_bytes: bytes) -> None:
        self.variances, vectors = _time_components(step_bytes)
        self.rows, self._vectors = np.arange(len(vectors)), RowMixer(vectors)

    def to_increments(self, paths: Floats) -> None:
        """Turn `paths[factor, component, path]` into standardised increments, in place."""
        for factor in paths:
            self._vectors.apply(factor, factor)


@lru_cache(maxsize=4)
def _time_components(step_bytes: bytes) -> tuple[Floats, Floats]:
    roots = np.sqrt(np.frombuffer(step_bytes))
    later_dates = len(roots) - np.maximum.outer(*[np.arange(len(roots))] * 2)
    return principal_components(np.outer(roots, roots) * later_dates)


class _Bridge:
    """The Brownian bridge construction: the path's end first, then the middle of each gap left.

    A gap's standardised increment and one more normal make those of its two halves by a rotation.
    Each gap is kept in the row of its first step, so the bridge is built in place.
    """

    def __init__(self, step_bytes: bytes) -> None:
        lengths = np.frombuffer(step_bytes)
        times, steps = np.append(0.0, np.cumsum(lengths)), len(lengths)
        gaps, splits = [(0, steps)], []
        for left, right in gaps:
            if right - left > 1:
                middle = (left + right) // 2
                splits.append((left, middle, right))
                gaps += [(left, middle), (middle, right)]
        lefts, middles, rights = np.array(splits, dtype=np.int64).reshape(-1, 3).T
        before, after = times[middles] - times[lefts], times[rights] - times[middles]
        shares = np.column_stack([before, after]) / (before + after)[:, None]
        self.rows = np.append(0, middles)
        """Where `to_increments` expects each of the bridge's normals, the first of them first."""
        self.variances = np.append(times[-1] * steps, shares[:, 0] * after * (rights - lefts))
        depth_first = np.argsort(lefts, kind="stable")  # which keeps a gap's rows in cache
        self._pairs = np.column_stack([lefts, middles])[depth_first]
        self._weights = np.sqrt(shares)[depth_first]

    def to_increments(self, paths: Floats) -> None:
        """Turn `paths[factor, row, path]` into standardised increments, in place."""
        _split_gaps(paths, self._pairs, self._weights)


_bridge = lru_cache(maxsize=4)(_Bridge)


@borrowing_kernel
def _split_gaps(paths: Floats, pairs: Integers, weights: Floats) -> None:
    for factor in range(len(paths)):
        for split in range(len(pairs)):
            first, second = paths[factor, pairs[split, 0]], paths[factor, pairs[split, 1]]
            cosine, sine = weights[split, 0], weights[split, 1]
            for path in range(len(first)):
                whole, normal = first[path], second[path]
                first[path] = cosine * whole + sine * normal
                second[path] = sine * whole - cosine * normal
