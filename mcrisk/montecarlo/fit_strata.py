"""Fits the directions of stratification, and the allocation of paths along the first."""

import numpy as np

from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import Sample, run_pilot
from mcrisk.montecarlo.sampling.design import DEFAULT_CONSTRUCTION, Component, Design, Strata
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.numerics.streams import Key
from mcrisk.schema.techniques import Stratified

_SLICES = 32
"""Equally likely slices, each of which gets as many pilot paths at the least."""
_CLEAR_DRIFT = 0.1
"""An importance drift shorter than this has a direction that is mostly noise."""
_PROPORTIONAL_SHARE = 0.15
"""Spread evenly whatever the pilot says, so that a slice it misjudged is not starved."""


def fit_strata(
    integrand: Integrand, design: Design, technique: Stratified, key: Key, paths: int
) -> Strata:
    """Strata along the importance drift if there is one, else along a direction from a pilot."""
    if design.density and design.density[0].shift > _CLEAR_DRIFT:
        strata = Strata(direction=design.density[0].direction)
    else:
        strata = Strata(direction=_direction(integrand, key, paths).tolist())
    if technique.allocation == "optimal":
        strata = _allocated(integrand, design, strata, key, paths)
    further = _further_directions(integrand, design, strata, technique.directions - 1, key, paths)
    return strata.replace(further_directions=further, count=technique.strata)


def _allocated(
    integrand: Integrand, design: Design, strata: Strata, key: Key, paths: int
) -> Strata:
    """The same strata, with more paths where a pilot finds more variance."""
    pilot = Design(strata=strata, density=design.density)
    groups = max(paths // _SLICES, _SLICES)
    sample = run_pilot(
        integrand,
        pilot,
        [integrand.total],
        (*key, "allocation"),
        groups=groups,
        members=_SLICES,
    )
    excess = (sample.values[0] - sum(design.baselines or [])) * sample.weights
    deviations = _unit_sized(excess).reshape(-1, _SLICES).std(axis=0)
    if not deviations.any():
        return strata
    # Neyman's allocation: paths in proportion to each slice's standard deviation.
    shares = (
        1 - _PROPORTIONAL_SHARE
    ) * deviations / deviations.sum() + _PROPORTIONAL_SHARE / _SLICES
    return strata.replace(allocation=shares.tolist())


def _unit_sized(values: Floats) -> Floats:
    """Scaled to at most 1, so that squares neither overflow nor underflow."""
    return values / max(np.abs(values).max(), 1e-300)


def _sobol_sample(
    integrand: Integrand, density: list[Component] | None, key: Key, paths: int
) -> Sample:
    """The total on one replicate of Sobol points, with their coordinates."""
    pilot = Design(density=density, sobol=DEFAULT_CONSTRUCTION)
    total = [integrand.total]
    return run_pilot(integrand, pilot, total, key, groups=1, members=paths, coordinates=True)


def _direction(integrand: Integrand, key: Key, paths: int) -> Floats:
    """The unit vector of the payoff's linear trend or, as for a straddle, of its curvature.

    The one is chosen whose slices explain more of the payoff's variance on a pilot.
    """
    sample = _sobol_sample(integrand, None, (*key, "direction"), paths)
    points, excess = sample.coordinates, _unit_sized(sample.values[0] - sample.values[0].mean())
    curvature = (points * excess) @ points.T
    candidates = [principal_components(curvature @ curvature)[1][:, 0]]
    trend = points @ excess
    if trend.any():
        candidates.insert(0, trend / np.linalg.norm(trend))

    def explained(direction: Floats) -> float:
        return float(excess[np.argsort(direction @ points)].reshape(_SLICES, -1).mean(axis=1).var())

    return max(candidates, key=explained)


def _further_directions(
    integrand: Integrand, design: Design, strata: Strata, count: int, key: Key, paths: int
) -> list[list[float]]:
    """The directions, at right angles to the first, that carry most of the variance it leaves.

    If the rest is t·z + ½·zᵀCz, a unit direction u takes part in uᵀ(ttᵀ + ½·C²)u of its variance.
    """
    if not count:
        return []
    sample = _sobol_sample(integrand, design.density, (*key, "further directions"), paths)
    first = np.array(strata.direction)
    order = np.argsort(first @ sample.coordinates)
    points = (sample.coordinates - sample.coordinates.mean(axis=1, keepdims=True))[:, order]
    excess = _unit_sized((sample.values[0] - sum(design.baselines or [])) * sample.weights)
    slices = excess[order].reshape(_SLICES, -1)
    rest = (slices - slices.mean(axis=1, keepdims=True)).ravel()
    trend, curvature = points @ rest, (points * rest) @ points.T
    others = np.linalg.svd(first[None])[2][1:]
    variances = others @ (np.outer(trend, trend) + 0.5 * curvature @ curvature) @ others.T
    return list((principal_components(variances)[1][:, :count].T @ others).tolist())
