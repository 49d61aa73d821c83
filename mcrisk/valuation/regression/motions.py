"""The Brownian motions whose increments hedge a regression's cash flows."""

from typing import Any

import numpy as np

from mcrisk.graph import Node, concatenate, constant, reshape, running_total, sparse_product
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions

_MAX_FACTORS = 3  # each adds to the sample's memory, and later ones move a value little


def _normals(paths: Paths[Any], asset: int, all_factors: bool) -> Node:
    """`[factor, step]`: those that drive an asset or, with `all_factors`, the first few."""
    driving = paths.driving_normals(asset)[None]  # this also makes the model ask for its normals
    return paths.factor_normals[:_MAX_FACTORS] if all_factors else driving


def brownian_motions(paths: Paths[Any], times: Floats, asset: int, all_factors: bool) -> list[Node]:
    """Each `[time]`: the motion that drives an asset or, with `all_factors`, the first few."""
    if not len(paths.step_lengths):
        return []
    normals, roots = _normals(paths, asset, all_factors), np.sqrt(paths.step_lengths)
    sums = [running_total(normals[factor] * roots) for factor in range(len(normals))]
    return [concatenate([[0.0], rows])[positions(paths.times, times)] for rows in sums]


def brownian_shocks(paths: Paths[Any], times: Floats, asset: int, all_factors: bool) -> Node:
    """`[factor, time]`: the same motions' increments since the time before, as standard normals.
    They are 0 for a time that is today."""
    if not len(paths.step_lengths):
        return constant(np.zeros((0, len(times))))
    normals, ends = _normals(paths, asset, all_factors), positions(paths.times, times)
    steps, factors = np.arange(ends[-1]), np.arange(len(normals))[:, None]
    intervals, lengths = np.searchsorted(ends, steps, side="right"), paths.step_lengths[steps]
    weights = np.sqrt(lengths / np.bincount(intervals, lengths)[intervals])
    shocks = sparse_product(
        np.tile(weights, len(normals)),
        (factors * len(times) + intervals).ravel(),
        (factors * normals.shape[1] + steps).ravel(),
        reshape(normals, normals.size),
        len(normals) * len(times),
    )
    return reshape(shocks, len(normals), len(times))
