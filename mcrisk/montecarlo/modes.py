"""The modes of |payoff|·density, where importance sampling should centre its paths.

The idea is Glasserman, Heidelberger and Shahabuddin's (1999). A payoff may be 0 almost everywhere,
or jump, so the search trusts no derivative: it only uses them to propose rays from the origin, and
keeps the best point on any ray.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream

PayoffSize = Callable[[Floats], Floats]
"""|payoff| at `[coordinate, point]`."""

MAX_RADIUS = 37.0
"""The normal density underflows a little beyond this many standard deviations."""
SAME_MODE = 1.5
"""Two points this close, in standard deviations, are covered by one shifted normal."""

_MAX_CLIMBS, _MAX_MODES = 16, 256
"""A climb costs thousands of payoffs, and each mode adds to the cost of every path."""
_PATIENCE = 3
"""The search ends once this many climbs have found nothing new."""
_SPREADS, _POINTS_PER_SPREAD = (1.0, 2.0, 4.0, 8.0, 16.0), 128
"""Random starts are drawn ever wider, until the widest reach `MAX_RADIUS`."""
_STARTS = 8
"""The highest random points, through which the first rays go."""
_RADII = np.linspace(0.0, 1.0, 32) ** 1.5 * MAX_RADIUS
"""Closer together near the origin, where most modes are."""
_REFINEMENTS, _RAYS_AT_ONCE = 3, 64
"""Each pass along the rays narrows the grid eightfold. The batch bounds the memory."""
_CENTRAL = 1.0
"""A mode this near the origin is one that plain paths cover."""
_NEGLIGIBLE_HEIGHT = 12.0
"""A mode lower by e¹² carries under 1e-5 of the value."""
_NEGLIGIBLE_VARIANCE = 4.0
"""A point whose squared weighted payoff has e⁻⁴ of the highest mode's density adds under 2%."""
_CLIMB_STEPS, _SMALLEST_GAIN = 12, 1e-3
"""A climb ends after this many steps, or once the log height gains less than this."""
_NUDGE, _EDGE_POINTS = 1e-4, 256
"""A smooth payoff's slope comes from differences this wide; a jump's from this many pairs."""
_STEP_SHARES = (1.0, 0.5, 0.15)
"""A full turn toward the slope can overshoot, so two shorter ones are tried beside it."""


@dataclass(frozen=True)
class Mode:
    """A local maximum of |payoff|·density."""

    point: Floats
    height: float
    """ln|payoff| − |point|²/2."""

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.point))

    def distance_to(self, other: "Mode") -> float:
        return float(np.linalg.norm(self.point - other.point))


@dataclass(frozen=True)
class Modes:
    """What a search found."""

    found: list[Mode]
    """The highest first; none if the payoff was 0 wherever it was tried."""
    is_complete: bool
    """False if the search stopped at one of its limits, so that there may be more."""


def find_modes(size: PayoffSize, rays: Floats, stream: Stream) -> Modes:
    """Climb from random starts, each time away from the modes that are already known.

    `rays` is `[coordinate, ray]`: the directions in which one variable moves alone. A payoff on the
    best or worst of many assets has a mode on each, far too many to climb to one by one.
    """
    modes: list[Mode] = []
    climbs = fruitless = 0
    while climbs < _MAX_CLIMBS and fruitless < _PATIENCE:
        starts = _random_starts(size, len(rays), stream, modes)
        if not starts.size:
            break
        mode = _climb(size, _best_on_rays(size, starts, modes), stream, modes)
        if not _is_new(mode, modes):
            fruitless += 1
            continue
        modes.append(mode)
        climbs += 1
        if climbs == 1 and mode.radius > SAME_MODE and len(rays) > 1:
            modes += _separate_modes(_best_on_each_ray(size, rays, modes), mode)
    modes.sort(key=lambda mode: -mode.height)
    modes = [mode for mode in modes if mode.height >= modes[0].height - _NEGLIGIBLE_HEIGHT]
    return Modes(modes[:_MAX_MODES], climbs < _MAX_CLIMBS and len(modes) < _MAX_MODES)


def _random_starts(size: PayoffSize, dimensions: int, stream: Stream, known: list[Mode]) -> Floats:
    """The highest of many random points that lie away from the known modes."""
    points = np.hstack([s * stream.normals(dimensions, _POINTS_PER_SPREAD) for s in _SPREADS])
    for mode in known:  # mirrored away, so that what pays now pays for another reason
        if mode.radius > _CENTRAL:
            along = np.maximum(mode.point @ points, 0.0)
            points -= np.outer(mode.point, along) * 2 / mode.radius**2
    heights = _heights(size, points)
    for mode in known:
        heights[_lengths(points - mode.point[:, None]) < 2 * SAME_MODE] = -np.inf
    return points[:, np.argsort(-heights)[: min(np.isfinite(heights).sum(), _STARTS)]]


def _is_new(mode: Mode, known: list[Mode]) -> bool:
    """Whether a climb ended away from the known modes, and high enough to matter."""
    if any(mode.distance_to(other) < SAME_MODE for other in known):
        return False
    # A point at the edge of the excluded centre is only on the central mode's own slope.
    if _has_central_mode(known) and mode.radius < 2 * SAME_MODE + 0.05:
        return False
    return all(mode.height >= other.height - _NEGLIGIBLE_HEIGHT for other in known)


def _separate_modes(candidates: list[Mode], first: Mode) -> list[Mode]:
    """The candidates that paths centred on the other modes would reach too seldom.

    Under a normal centred on a mode at a distance d, the squared weighted payoff at a point of
    height h has the log density 2h + d²/2. At the mode itself that is twice the mode's height.
    """
    candidates = sorted(candidates, key=lambda mode: -mode.height)
    highest = max([first.height, *(mode.height for mode in candidates[:1])])
    points = [first.point]
    separate = []
    for mode in candidates:
        distance = float(np.linalg.norm(np.array(points) - mode.point, axis=1).min())
        matters = 2.0 * (mode.height - highest) + 0.5 * distance**2 > -_NEGLIGIBLE_VARIANCE
        # Nearer a mode's own slope, which falls by d²/2, the climbs and the fit take care of it.
        stands_out = mode.height > highest - 0.25 * distance**2
        if distance > SAME_MODE and matters and stands_out:
            separate.append(mode)
            points.append(mode.point)
    return separate


def _has_central_mode(modes: list[Mode]) -> bool:
    return any(mode.radius <= _CENTRAL for mode in modes)


def _lengths(points: Floats) -> Floats:
    return np.linalg.norm(points, axis=0)


def _heights(size: PayoffSize, points: Floats) -> Floats:
    """ln|payoff| − |point|²/2, or −∞ where the payoff is 0 or overflows."""
    with np.errstate(all="ignore"):
        heights = np.log(size(points)) - 0.5 * (points * points).sum(axis=0)
    return np.where(np.isfinite(heights), heights, -np.inf)


def _best_on_rays(size: PayoffSize, through: Floats, known: list[Mode]) -> Mode:
    return max(_best_on_each_ray(size, through, known), key=lambda mode: mode.height)


def _best_on_each_ray(size: PayoffSize, through: Floats, known: list[Mode]) -> list[Mode]:
    """The highest point on the ray from the origin through each of `[coordinate, point]`.

    A ray starts beyond a known mode at the origin, which would otherwise hide every farther one.
    """
    if through.shape[1] > _RAYS_AT_ONCE:
        batches = np.split(through, range(_RAYS_AT_ONCE, through.shape[1], _RAYS_AT_ONCE), axis=1)
        return [mode for batch in batches for mode in _best_on_each_ray(size, batch, known)]
    nearest = 2 * SAME_MODE if _has_central_mode(known) else 0.0
    lengths = np.maximum(_lengths(through), 1e-300)
    rays = through / lengths
    radii = np.sort(np.column_stack([np.tile(_RADII, (len(lengths), 1)), lengths]), axis=1)
    rows = np.arange(len(lengths))
    for _ in range(_REFINEMENTS):
        points = (rays[:, :, None] * radii).reshape(len(rays), -1)
        heights = _heights(size, points).reshape(radii.shape)
        heights[radii < nearest] = -np.inf
        best = heights.argmax(axis=1)
        centre = radii[rows, best]
        below = radii[rows, np.maximum(best - 1, 0)]
        above = radii[rows, np.minimum(best + 1, radii.shape[1] - 1)]
        radii = np.hstack([np.linspace(below, centre, 9).T, np.linspace(centre, above, 9).T[:, 1:]])
    found = zip((rays * centre).T, heights[rows, best].tolist(), strict=True)
    return [Mode(point, height) for point, height in found]


def _climb(size: PayoffSize, mode: Mode, stream: Stream, known: list[Mode]) -> Mode:
    """Turn the ray toward the payoff's slope, for as long as that finds a higher point."""
    dimensions = len(mode.point)
    for _ in range(_CLIMB_STEPS if dimensions > 1 else 0):
        # At a smooth mode the point lies along the payoff's gradient; at a jump, across its edge.
        here = mode.point[:, None]
        nudges = _NUDGE * np.eye(dimensions)
        noise = stream.normals(dimensions, _EDGE_POINTS)
        sizes = np.nan_to_num(size(here + np.hstack([nudges, -nudges, noise, -noise])), posinf=0.0)
        gradient = sizes[:dimensions] - sizes[dimensions : 2 * dimensions]
        paid = (sizes[2 * dimensions :] > 0).astype(float).reshape(2, -1)
        slopes = np.column_stack([gradient / max(sizes.max(), 1e-300), noise @ (paid[0] - paid[1])])
        slopes *= max(mode.radius, 1e-3) / np.maximum(_lengths(slopes), 1e-300)
        turned = np.hstack([here + share * (slopes - here) for share in _STEP_SHARES])
        better = _best_on_rays(size, turned, known)
        gain = better.height - mode.height
        mode = better if gain > 0 else mode
        if not gain > _SMALLEST_GAIN:
            break
    return mode
