"""Finds the regions that carry part of a mean although plain paths hardly ever reach them.

A run that misses one is wrong, with a small error bar and no sign of trouble in its own paths. So
the payoff is evaluated on purpose far from the usual paths, in three ways:

- along each variable's own direction, for a payment that is remote but huge;
- where the means that the model knows come from, for a distribution that is very wide;
- by a search for the modes of each rare trade of a portfolio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node, absolute, concatenate, stack, total
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.mean_checks import RemotePayment
from mcrisk.montecarlo.modes import MAX_RADIUS, Mode, Modes, find_modes
from mcrisk.montecarlo.pilot import Probe, run_pilot
from mcrisk.montecarlo.sampling.design import Component, Design
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key, Stream

RARE_CHANCE = 0.03
"""A figure or a branch is rare if it rests on less than this share of plain paths."""

_NEAR_RADII = np.array([1.5, 3.0])
_FAR_RADII = np.array([3.5, 4.0, 4.5, 5.0, 5.5, 6.0, 7.0, 8.0])
"""In standard deviations. The shortest run has a few paths at the near ones, and none beyond."""
_RADII = np.append(_NEAR_RADII, _FAR_RADII)
_FAR_TAILS = np.array([0.5 * math.erfc(radius / math.sqrt(2.0)) for radius in _FAR_RADII])
_ORDINARY_GROWTH = 3.0
"""As far out as they count, an ordinary payoff's moves are within this many of its near ones."""
_NEGLIGIBLE_SHARE = 1e-4
"""Of the payoff's standard deviation: a plain run needs 10⁸ paths for an error that small."""
_WIDE = 1.5
"""A lognormal amount's log deviation, from which a tenth of its variance lies past 4.3 of them."""
_NUDGE = 1e-3
"""The step of the differences that give the gradient of a known mean's logarithm."""
_AROUND = np.array([1.0, 0.9, 1.1])
"""A payoff may happen to cross 0 at a point, so it is also read a little nearer and farther."""
_MAX_SEARCHES = 12
"""The most rare trades that get a search each, which takes some ten thousand values of one."""
_PATHS_PER_REGION, _COVERING_HITS = 256, 8
"""A trade needs no region of its own if, of this many paths in each other one, this many count."""
_SAME_REGION = 1.0
"""In standard deviations: paths centred this near a region cover it."""
_MAX_REGIONS = 64
"""Each adds to the cost of every path, and takes paths from the others."""
_LIGHTEST_REGION = 0.1
"""Beside the heaviest, since a region's mass is judged from one point of it."""


@dataclass(frozen=True)
class WideMean:
    """One of the model's known means, much of which comes from beyond plain paths."""

    position: int
    """In `Integrand.known_means`."""
    exposure: float
    """What the payoff's mean loses if a run misses all of this one."""


@dataclass(frozen=True)
class Survey:
    """What the payoff does far from the usual paths."""

    regions: list[Mode]
    """Points around which it has a mass that plain paths would miss."""
    wide_means: list[WideMean]
    remote_payment: RemotePayment | None = None


def survey(integrand: Integrand) -> Survey:
    """Evaluate the payoff along each variable's direction, and where each known mean comes from.

    A rare branch is left out: no drift is a good way to reach it, and a sampler can force it.
    """
    layout, ratios = integrand.driver.layout, integrand.known_means.ratios
    if not (layout.path_dimensions and layout.loadings.any()):
        return Survey([], [])
    branch, subspace = layout.branch, Subspace(layout)
    is_rare = branch is not None and branch.expected_count < RARE_CHANCE
    rays = subspace.variable_directions(branch.factor if branch and is_rare else None)
    size = subspace.size
    on_rays = (rays[:, :, None] * _RADII).reshape(size, -1)
    points = np.concatenate([_NUDGE * np.eye(size, size + 1, 1), on_rays], axis=1)
    rows = concatenate([integrand.total[None], ratios[:-1] if branch else ratios])
    probe = Probe(integrand.driver, rows, points.shape[1])
    with np.errstate(all="ignore"):
        values = probe.at_points(points)
        centre, nudged, far = values[:, :1], values[:, 1 : 1 + size], values[:, 1 + size :]
        moves = _finite(np.abs(far - centre)).reshape(len(rows), rays.shape[1], len(_RADII))
        # A lognormal amount times the density peaks at the gradient of the amount's logarithm.
        drifts = _finite(np.log(nudged[1:] / centre[1:])) / _NUDGE
    regions, *of_known_means = _remote_regions(moves, rays)
    sources = {}
    for position, length in enumerate(np.sqrt((drifts * drifts).sum(axis=1)).tolist()):
        if length > _WIDE:
            sources[position] = drifts[position] * min(1.0, MAX_RADIUS / length)
        elif of_known_means[position]:
            sources[position] = of_known_means[position][0].point
    payment = _as_payment(regions[0], integrand.name) if regions else None
    if not sources:
        return Survey(regions, [], payment)
    typical = float(moves[0, :, 0].max(initial=0.0))
    at_sources = _at_sources(probe, sources, float(_finite(centre)[0, 0]), typical)
    return Survey(regions + at_sources.regions, at_sources.wide_means, payment)


def _finite(values: Floats) -> Floats:
    """A payoff may overflow so far out, and that says nothing of its mean."""
    return np.where(np.isfinite(values), values, 0.0)


def _remote_regions(moves: Floats, rays: Floats) -> list[list[Mode]]:
    """For each amount, where it grows far faster than near the origin; the heaviest region first.

    `moves` is `[amount, ray, radius]`: how far the amount is from its value at the origin.
    """
    near, far = moves[..., : len(_NEAR_RADII)], moves[..., len(_NEAR_RADII) :]
    deviations = near[..., 0].max(axis=1, keepdims=True, initial=0.0) / _NEAR_RADII[0]
    ordinary = _ORDINARY_GROWTH * near.max(axis=(1, 2), keepdims=True, initial=0.0)
    masses = (far - ordinary) * _FAR_TAILS
    regions: list[list[Mode]] = [[] for _ in moves]
    for amount, ray in np.argwhere(masses.max(axis=2) > _NEGLIGIBLE_SHARE * deviations):
        place = masses[amount, ray].argmax()
        height = math.log(far[amount, ray, place]) - 0.5 * _FAR_RADII[place] ** 2
        regions[amount].append(Mode(rays[:, ray] * _FAR_RADII[place], height))
    return [sorted(found, key=lambda region: -region.height) for found in regions]


def _as_payment(region: Mode, figure: str) -> RemotePayment:
    """The payoff at a region's point, times the chance of a path that goes so far."""
    chance = 0.5 * math.erfc(region.radius / math.sqrt(2.0))
    size = math.exp(math.log(chance) + region.height + 0.5 * region.radius**2)
    return RemotePayment(figure=figure, chance=chance, size=size)


def _at_sources(probe: Probe, sources: dict[int, Floats], centre: float, typical: float) -> Survey:
    """Keep the points that known means come from, if the payoff has mass there too."""
    points = np.array(list(sources.values())).T
    with np.errstate(all="ignore"):
        values = probe.at_points((points[:, :, None] * _AROUND).reshape(len(points), -1))
        values = values.reshape(len(values), len(sources), len(_AROUND))
        moves = _finite(np.abs(values[0] - centre))
        squared_radii = np.outer((points * points).sum(axis=0), _AROUND**2)
        heights = (np.log(moves) - 0.5 * squared_radii).max(axis=1)
        own_ratios = values[1 + np.array(list(sources)), np.arange(len(sources))]
        # What a run misses lies farther out still, so a payoff that has levelled off loses little.
        slopes = np.ptp(values[0], axis=1) / np.ptp(own_ratios, axis=1)
        exposures = np.fmin(np.median(_finite(moves / own_ratios), axis=1), slopes)
    kept = np.flatnonzero(np.exp(heights) > _NEGLIGIBLE_SHARE * typical).tolist()
    positions = list(sources)
    regions = [Mode(points[:, i], float(heights[i])) for i in kept]
    if kept:  # the checks need the rest of each known mean too, whatever the payoff is there
        regions.append(Mode(np.zeros(len(points)), -math.inf))
    return Survey(regions, [WideMean(positions[i], float(exposures[i])) for i in kept])


def branch_exposure(integrand: Integrand, key: Key) -> float:
    """The size of what the model's rare branch adds to the payoff's mean, from a short pilot."""
    layout = integrand.driver.layout
    assert layout.branch is not None
    design = Design(density=[Component.at(1.0, np.zeros(Subspace(layout).size))], branch_share=0.5)
    rows = [integrand.total, integrand.driver.branch_count()]
    sample = run_pilot(integrand, design, rows, (*key, "branch"), groups=_PATHS_PER_REGION)
    totals, is_taken = sample.values[0], sample.values[1] > 0
    effect = totals[is_taken].mean() - totals[~is_taken].mean()
    return abs(float(effect)) * layout.branch.expected_count


def modes_of(integrand: Integrand, payoff: Node, baseline: float, key: Key) -> Modes:
    """The modes of a payoff's distance from its usual value, times the density."""
    probe = Probe(integrand.driver, payoff[None])
    return find_modes(
        lambda points: np.abs(probe.at_points(points)[0] - baseline),
        probe.subspace.variable_directions(),
        Stream(key),
    )


def regions_of_parts(
    integrand: Integrand, baselines: dict[int, float], deviation: float, key: Key
) -> list[Mode]:
    """The modes of rare parts, given as their positions with their usual values.

    Heights are relative to each part's own highest, so a small trade counts as much as a large one.
    Of many parts, only what matters beside the total's standard `deviation` is looked for.
    """
    if len(baselines) > _MAX_SEARCHES:
        return _regions_of_sum(integrand, baselines, deviation, key)
    regions: list[Mode] = []
    waiting = dict(baselines)
    while waiting:
        part = next(iter(waiting))
        payoff = integrand.parts[part].value
        modes = modes_of(integrand, payoff, waiting.pop(part), (*key, "part", part)).found
        regions += [Mode(mode.point, mode.height - modes[0].height) for mode in modes]
        if modes and waiting:
            waiting = _still_rare(integrand, waiting, modes, (*key, "coverage", part))
    return regions


def _regions_of_sum(
    integrand: Integrand, baselines: dict[int, float], deviation: float, key: Key
) -> list[Mode]:
    """The far modes of the rare parts' sizes together that have a noticeable mass."""
    payoffs = stack([integrand.parts[part].value for part in baselines])
    size = total(absolute(payoffs - np.array(list(baselines.values()))))
    return [
        mode
        for mode in modes_of(integrand, size, 0.0, (*key, "parts")).found
        if mode.radius >= _FAR_RADII[0]
        and _as_payment(mode, integrand.name).size > _NEGLIGIBLE_SHARE * deviation
    ]


def _still_rare(
    integrand: Integrand, baselines: dict[int, float], modes: Sequence[Mode], key: Key
) -> dict[int, float]:
    """The parts that paths around these modes do not measure."""
    design = Design(density=[Component.at(1.0 / len(modes), mode.point) for mode in modes])
    payoffs = [integrand.parts[part].value for part in baselines]
    sample = run_pilot(integrand, design, payoffs, key, groups=_PATHS_PER_REGION * len(modes))
    return {
        part: baseline
        for (part, baseline), values in zip(baselines.items(), sample.values, strict=True)
        if effective_share((values - baseline) * sample.weights) * len(values) < _COVERING_HITS
    }


def effective_share(values: Floats) -> float:
    """(Σ|x|)²/(n·Σx²): about the share of the samples that their mean rests on."""
    sizes = np.abs(values) / max(np.abs(values).max(), 1e-300)
    return float(sizes.sum() ** 2 / max(len(sizes) * (sizes * sizes).sum(), 1e-300))


def covering(
    density: Sequence[Component], groups: Sequence[Sequence[Mode]], share: float
) -> list[Component]:
    """A density with a share of its paths moved to the regions that it does not cover yet.

    Heights are compared only within each of the `groups` of regions.
    """
    masses = [
        (math.exp(region.height - max(other.height for other in group)), region)
        for group in groups
        for region in group
    ]
    centres = [c.shift * np.array(c.direction) for c in density]
    added: list[Component] = []
    for mass, region in sorted(masses, key=lambda pair: -pair[0]):
        is_covered = np.linalg.norm(np.array(centres) - region.point, axis=1).min() < _SAME_REGION
        if not is_covered and len(added) < _MAX_REGIONS:
            centres.append(region.point)
            added.append(Component.at(max(mass, _LIGHTEST_REGION), region.point))
    if not added:
        return list(density)
    scale = share / sum(c.probability for c in added)
    return [
        *(c.replace(probability=c.probability * (1.0 - share)) for c in density),
        *(c.replace(probability=c.probability * scale) for c in added),
    ]
