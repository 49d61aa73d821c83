"""Sobol points, with their first and best coordinates spent where a path varies most."""

from collections import deque
from functools import lru_cache

import numpy as np

from mcrisk.montecarlo.sampling.design import Construction
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import kernel
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.normal import uniforms_to_normals
from mcrisk.numerics.sobol import MAX_DIMENSIONS, fill_sobol
from mcrisk.numerics.streams import Key, Stream, keyed_words
from mcrisk.simulation.driver import Layout

USUAL_PRINCIPAL_STEPS = 256
"""Principal components cost steps² a path. Beyond this, a Brownian bridge is the default."""
MAX_PRINCIPAL_STEPS = 2048
"""Beyond this, finding the components alone takes many seconds."""

# The cost model's prices for one normal, in nanoseconds.
_POINT_COST, _BRIDGE_COST, _MULTIPLY_ADD_COST = 5.0, 1.0, 0.06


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
            _time_components(steps) if construction == "principal_components" else _Bridge(steps)
        )
        factor_variances, self._factor_rotation = principal_components(
            layout.loadings.T @ layout.loadings
        )
        # The floor keeps the order in time for a model with no volatility.
        variances = np.outer(factor_variances + 1e-300, self._time.variances).ravel()
        order = np.argsort(-variances, kind="stable").tolist()
        extras = list(range(layout.path_dimensions, layout.dimensions + selectors))
        order = order[:1] + extras[layout.extras :] + order[1:] + extras[: layout.extras]
        self._ranks = np.argsort(order)
        self._in_order = order == sorted(order)
        self._dimensions = min(len(order), MAX_DIMENSIONS)

    def scrambles(self, key: Key, replicates: int, rotate: bool) -> tuple[Integers, Floats]:
        """`[replicate, dimension]`: the seeds of Owen's scrambling, and the random shifts."""
        words = keyed_words(key, 2 * replicates * self._dimensions)
        seeds, offsets = words.reshape(2, replicates, self._dimensions)
        # Multiples of 2⁻⁵², so that a rotated cell's midpoint is never 0 or 1.
        return seeds, (offsets >> np.uint64(12)) * (2.0**-52 * rotate)

    def fill(
        self, out: Floats, stream: Stream, first_point: int, seeds: Integers, rotations: Floats
    ) -> None:
        """Fill `out[dimension, path]` with one run of points for each row of `seeds`."""
        leading = out[: self._dimensions]
        fill_sobol(leading.reshape(self._dimensions, len(seeds), -1), first_point, seeds, rotations)
        uniforms_to_normals(leading.reshape(-1))
        stream.fill_normals(out[self._dimensions :])
        if not self._in_order:
            out[:] = out[self._ranks]
        layout = self._layout
        paths = out[: layout.path_dimensions].reshape(layout.factors, layout.steps, -1)
        if layout.steps > 1:
            self._time.to_increments(paths)
        if layout.factors > 1:
            by_factor = paths.reshape(layout.factors, -1)
            by_factor[:] = self._factor_rotation @ by_factor


class _TimeComponents:
    """The principal components of a Brownian path at the ends of the steps."""

    def __init__(self, step_bytes: bytes) -> None:
        roots = np.sqrt(np.frombuffer(step_bytes))
        later_dates = len(roots) - np.maximum.outer(*[np.arange(len(roots))] * 2)
        self.variances, vectors = principal_components(np.outer(roots, roots) * later_dates)
        self._vectors = np.ascontiguousarray(vectors)

    def to_increments(self, paths: Floats) -> None:
        """Turn `paths[factor, component, path]` into standardised increments, in place."""
        paths[:] = self._vectors @ paths


_time_components = lru_cache(maxsize=4)(_TimeComponents)


class _Bridge:
    """The Brownian bridge construction: the path's end first, then the middle of each gap left."""

    def __init__(self, step_bytes: bytes) -> None:
        lengths = np.frombuffer(step_bytes)
        times, steps = np.append(0.0, np.cumsum(lengths)), len(lengths)
        dates, weights = [(0, steps, 0)], [(0.0, times[-1])]
        gaps = deque([(0, steps)])
        while gaps:
            left, right = gaps.popleft()
            if right - left > 1:
                middle = (left + right) // 2
                share = (times[middle] - times[left]) / (times[right] - times[left])
                dates.append((left, middle, right))
                weights.append((share, share * (times[right] - times[middle])))
                gaps.extend([(left, middle), (middle, right)])
        self._dates = np.array(dates)
        self._shares, variances = np.array(weights).T.copy()
        self._deviations = np.sqrt(variances)
        self._scales = lengths**-0.5
        self.variances = variances * np.append(steps, np.diff(self._dates[1:, ::2]))

    def to_increments(self, paths: Floats) -> None:
        _bridge(paths, self._dates, self._shares, self._deviations, self._scales)


@kernel
def _bridge(
    paths: Floats, dates: Integers, shares: Floats, deviations: Floats, scales: Floats
) -> None:
    """Turn `paths[factor, rank, path]`, in the bridge's order, into standardised increments."""
    factors, steps, width = paths.shape
    motion = np.zeros((steps + 1, width))
    for factor in range(factors):
        for rank in range(steps):
            left, right = motion[dates[rank, 0]], motion[dates[rank, 2]]
            middle = motion[dates[rank, 1]]
            share, deviation = shares[rank], deviations[rank]
            for path in range(width):
                mean = left[path] + share * (right[path] - left[path])
                middle[path] = mean + deviation * paths[factor, rank, path]
        for step in range(steps):
            before, after, scale = motion[step], motion[step + 1], scales[step]
            for path in range(width):
                paths[factor, step, path] = (after[path] - before[path]) * scale
