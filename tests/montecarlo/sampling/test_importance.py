import numpy as np
from scipy import stats

from mcrisk.montecarlo.sampling.design import Component
from mcrisk.montecarlo.sampling.importance import ImportanceSampler
from mcrisk.simulation.driver import Branch, Layout

PATHS = 200_000


def test_a_forced_branch_beside_a_drift_keeps_every_probability():
    chances = np.array([1e-3, 4e-2, 1e-7])
    branch = Branch("jumps", 1, stats.norm.isf(chances), chances)
    drift = Component.at(0.5, np.array([1.0, 0, 0, 0.5, 0, 0]))
    sampler = ImportanceSampler(
        [drift, drift.replace(shift=0.0)], Layout(np.ones(3), np.eye(2), 0, branch), 0.25
    )
    normals, weights = np.random.default_rng(0).normal(size=(7, PATHS)), np.ones(PATHS)
    sampler.apply(normals, weights)
    taken = normals[3:6] > branch.thresholds[:, None]
    assert taken.any(axis=0).mean() > 0.25
    for event, chance in [
        (np.ones(PATHS), 1.0),
        (taken[0], chances[0]),
        (taken[1], chances[1]),
        (taken[0] & taken[1], chances[0] * chances[1]),
        (normals[4] > 3, stats.norm.sf(3)),
        (taken[1] & (normals[0] > 1), chances[1] * stats.norm.sf(1)),
    ]:
        error = stats.sem(weights * event)
        assert abs(np.mean(weights * event) - chance) < 4 * error < 0.5 * chance
