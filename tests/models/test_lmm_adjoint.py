import numpy as np
import pytest

from mcrisk.models import lmm_kernels
from mcrisk.models.lmm_few_factors_adjoint import pull_back_few_factors


@pytest.mark.parametrize(("factors", "width"), [(1, 16), (2, 200), (3, 256)])
def test_the_adjoint_for_few_factors_equals_differences(factors, width):
    generator, first = np.random.default_rng(0), np.array([1, 1, 3, 4])
    inputs = [
        generator.uniform(0.01, 0.2, 6),
        generator.normal(0, 0.3, (4, 6, factors)),
        np.array([0.9]),
        generator.normal(size=(factors, 4, width)),
    ]
    seeded = generator.random((5, 6)) < 0.6
    seeds = generator.normal(size=(5, 6, width)) * seeded[..., None]
    tape = np.full((4, lmm_kernels.SUMS + 6, width), np.nan)

    def simulate(initial, loadings, offset, normals, tape=None):
        levels = np.zeros_like(seeds)
        lmm_kernels.simulate_few_factors(levels, initial, loadings, offset[0], normals, first, tape)
        return levels

    adjoints = [np.empty((6, width)), *map(np.empty_like, inputs[1:])]
    _, loadings, (offset,), normals = inputs
    forward = simulate(*inputs, tape), loadings, offset, normals, first, tape
    pull_back_few_factors(*adjoints, seeds, *forward, seeded, True)
    adjoints[0] = adjoints[0].sum(axis=1)
    for position, adjoint in enumerate(adjoints):
        move = 1e-6 * generator.normal(size=adjoint.shape)
        up, down = (
            simulate(*(x + sign * move if i == position else x for i, x in enumerate(inputs)))
            for sign in (1, -1)
        )
        assert (adjoint * move).sum() == pytest.approx(0.5 * (seeds * (up - down)).sum(), rel=1e-6)
