"""The peaks of |payoff|·density (Glasserman, Heidelberger and Shahabuddin, 1999).

A payoff may be 0 almost everywhere, or jump, so the search trusts no derivative: it only uses
them to propose rays from the origin, and keeps the best point on any ray.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream

Size = Callable[[Floats], Floats]
"""|payoff| at `[coordinate, point]`."""

MAX_MODES = 16
_SPREADS = (1.0, 2.0, 4.0, 8.0, 16.0)
_REACH = 37.0  # the density underflows a little beyond
_RADII = np.linspace(0.0, 1.0, 32) ** 1.5 * _REACH
_NEGLIGIBLE_HEIGHT = 12.0  # a peak lower by e¹² carries under 1e-5 of the value
_SAME_PEAK = 1.5
_PATIENCE = 3  # searches that may find nothing new


@dataclass(frozen=True)
class Mode:
    point: Floats
    height: float
    """ln|payoff| − |point|²/2."""


def find_modes(size: Size, dimensions: int, stream: Stream) -> list[Mode]:
    """Up to `MAX_MODES` peaks, the highest first; none if the payoff was 0 wherever it was
    tried."""
    modes: list[Mode] = []
    repeats = 0
    while len(modes) < MAX_MODES and repeats < _PATIENCE:
        points = np.hstack([spread * stream.normals(dimensions, 128) for spread in _SPREADS])
        for mode in modes:  # mirrored away, so that what pays now pays for another reason
            if (length := float(np.linalg.norm(mode.point))) > 1.0:
                points -= np.outer(mode.point, np.maximum(mode.point @ points, 0.0)) * 2 / length**2
        heights = _heights(size, points)
        for mode in modes:
            heights[_lengths(points - mode.point[:, None]) < 2 * _SAME_PEAK] = -np.inf
        starts = points[:, np.argsort(-heights)[: min(np.isfinite(heights).sum(), 8)]]
        if not starts.size:
            break
        mode = _climb(size, _best_on_rays(size, starts, modes), stream, modes)
        known = any(np.linalg.norm(mode.point - other.point) < _SAME_PEAK for other in modes)
        # A point at the edge of the excluded centre is only the central peak's own slope.
        known |= _has_central_peak(modes) and math.hypot(*mode.point) < 2 * _SAME_PEAK + 0.05
        highest = max((other.height for other in modes), default=-np.inf)
        if known or mode.height < highest - _NEGLIGIBLE_HEIGHT:
            repeats += 1
        else:
            modes.append(mode)
    modes.sort(key=lambda mode: -mode.height)
    return [mode for mode in modes if mode.height >= modes[0].height - _NEGLIGIBLE_HEIGHT]


def _has_central_peak(modes: list[Mode]) -> bool:
    return any(np.linalg.norm(mode.point) <= 1.0 for mode in modes)


def _lengths(points: Floats) -> Floats:
    return np.linalg.norm(points, axis=0)


def _heights(size: Size, points: Floats) -> Floats:
    with np.errstate(all="ignore"):
        heights = np.log(size(points)) - 0.5 * (points * points).sum(axis=0)
    return np.where(np.isfinite(heights), heights, -np.inf)


def _best_on_rays(size: Size, through: Floats, known: list[Mode]) -> Mode:
    """The highest point on the rays from the origin through the given points. A ray starts beyond
    a known peak at the origin, which would otherwise hide every farther one."""
    central = _has_central_peak(known)
    lengths = np.maximum(_lengths(through), 1e-300)
    rays = through / lengths
    radii = np.sort(np.column_stack([np.tile(_RADII, (len(lengths), 1)), lengths]), axis=1)
    rows = np.arange(len(lengths))
    for _ in range(3):
        points = (rays[:, :, None] * radii).reshape(len(rays), -1)
        heights = _heights(size, points).reshape(radii.shape)
        heights[radii < (2 * _SAME_PEAK if central else 0.0)] = -np.inf
        best = heights.argmax(axis=1)
        centre = radii[rows, best]
        below = radii[rows, np.maximum(best - 1, 0)]
        above = radii[rows, np.minimum(best + 1, radii.shape[1] - 1)]
        radii = np.hstack([np.linspace(below, centre, 9).T, np.linspace(centre, above, 9).T[:, 1:]])
    return Mode(points[:, heights.argmax()], float(heights.max()))


def _climb(size: Size, mode: Mode, stream: Stream, known: list[Mode]) -> Mode:
    dimensions = len(mode.point)
    for _ in range(12 if dimensions > 1 else 0):
        # At a smooth peak the point lies along the payoff's gradient; at a jump, across its edge.
        here = mode.point[:, None]
        nudges = 1e-4 * np.eye(dimensions)
        noise = stream.normals(dimensions, 256)
        sizes = np.nan_to_num(size(here + np.hstack([nudges, -nudges, noise, -noise])), posinf=0.0)
        slopes = sizes[:dimensions] - sizes[dimensions : 2 * dimensions]
        paid = (sizes[2 * dimensions :] > 0).astype(float).reshape(2, -1)
        aims = np.column_stack([slopes / max(sizes.max(), 1e-300), noise @ (paid[0] - paid[1])])
        aims *= max(np.linalg.norm(here), 1e-3) / np.maximum(_lengths(aims), 1e-300)
        better = _best_on_rays(
            size, np.hstack([here + s * (aims - here) for s in (1.0, 0.5, 0.15)]), known
        )
        gain = better.height - mode.height
        mode = better if gain > 0 else mode
        if not gain > 1e-3:
            break
    return mode
