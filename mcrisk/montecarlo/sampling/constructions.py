"""Ways to build a Brownian path from normals, of which the first move it most."""

from functools import lru_cache

import numpy as np

from mcrisk.montecarlo.sampling.design import Construction
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.jit import borrowing_kernel
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.matrices import RowMixer

PRINCIPAL_DATES = 32
"""Principal components cost the square of their number. Those of more dates than this, in the
place of a bridge, left an Asian's variance as it was."""
_MEAN_OVER_PEAK = 1 / 3
"""Of the variance that a bridge's normal gives the dates in its gap."""


class Bridge:
    """The Brownian bridge construction: the path's end first, then the middle of each gap left.

    A gap's standardised increment and one more normal make those of its two halves by a rotation.
    Each gap is kept in the row of its first step, so the bridge is built in place.
    """

    def __init__(self, lengths: Floats) -> None:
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


class Rotation:
    """An orthogonal matrix on some of a tile's rows, for use by one thread."""

    def __init__(self, matrix: Floats, rows: Integers) -> None:
        self._mixer, self._rows = RowMixer(matrix), rows

    def apply(self, normals: Floats) -> None:
        """Rotate those rows of `normals[row, path]`, in place."""
        chosen = normals[self._rows]
        self._mixer.apply(chosen, chosen)
        normals[self._rows] = chosen


class PrincipalComponents:
    """The principal components of a Brownian path on its main dates, with a bridge between them."""

    def __init__(self, lengths: Floats) -> None:
        self._bridge = bridge = _bridge(lengths.tobytes())
        leading, variances, vectors = _components(lengths.tobytes())
        self.rows, self.variances = bridge.rows, _MEAN_OVER_PEAK * bridge.variances
        self.variances[leading] = variances
        self._rotation = Rotation(vectors, bridge.rows[leading])
        self._whole: RowMixer | None = None
        if len(leading) == len(lengths):  # then one matrix does both, with no copy
            whole = np.eye(len(lengths))[None]
            self.to_increments(whole)
            self._whole = RowMixer(whole[0])

    def to_increments(self, paths: Floats) -> None:
        """Turn `paths[factor, row, path]` into standardised increments, in place."""
        for factor in paths:
            if self._whole:
                self._whole.apply(factor, factor)
            else:
                self._rotation.apply(factor)
                self._bridge.to_increments(factor[None])


@lru_cache(maxsize=8)
def _bridge(step_bytes: bytes) -> Bridge:
    return Bridge(np.frombuffer(step_bytes))


@lru_cache(maxsize=8)
def _components(step_bytes: bytes) -> tuple[Integers, Floats, Floats]:
    """The bridge's normals that move a path most, and the variances and vectors of the principal
    components of the path that they make."""
    lengths, bridge = np.frombuffer(step_bytes), _bridge(step_bytes)
    leading = np.sort(np.argsort(-bridge.variances, kind="stable")[:PRINCIPAL_DATES])
    moves = np.zeros((1, len(lengths), len(leading)))
    moves[0, bridge.rows[leading], np.arange(len(leading))] = 1.0
    bridge.to_increments(moves)
    paths = np.cumsum(np.sqrt(lengths)[:, None] * moves[0], axis=0)
    return leading, *principal_components(paths.T @ paths)


def construct(construction: Construction, lengths: Floats) -> Bridge | PrincipalComponents:
    """The construction of this name, on steps of these lengths."""
    if construction == "brownian_bridge" or len(lengths) == 1:  # then the two are the same
        return _bridge(lengths.tobytes())
    return PrincipalComponents(lengths)
