"""The LIBOR market model's fused step, against the one for any number of factors."""

import numpy as np
import pytest

from mcrisk.models.lmm_kernels import simulate, simulate_few_factors


@pytest.mark.parametrize(("factors", "size"), [(1, 0.1), (2, 0.1), (3, 0.1), (3, 1.5)])
def test_the_fused_step_gives_the_same_paths(factors, size):
    """The largest loadings take the corrector beyond its short series."""
    random, first = np.random.default_rng(0), np.array([1, 1, 2, 3])
    loadings = size * random.standard_normal((4, 6, factors))
    inputs = np.full(6, 0.3), loadings, 2.0, random.standard_normal((factors, 4, 200)), first
    general, fused = np.zeros((2, 5, 6, 200))
    simulate(general, *inputs, True)
    simulate_few_factors(fused, *inputs, None)
    assert fused == pytest.approx(general, rel=1e-11, abs=0)
