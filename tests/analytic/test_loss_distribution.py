"""The distribution of a pool's loss, against a plain convolution of every name."""

import numpy as np
import pytest

from mcrisk.analytic.loss_distribution import LossDistribution


@pytest.mark.parametrize(
    ("counts", "units", "cap"),
    [
        ([125], [1], 32),
        ([20], [3], 100),
        ([1, 2, 1, 3], [2, 0, 9, 1], 5),
        ([60, 40, 25, 2], [4, 6, 5, 7], 150),
        ([9, 10], [30, 1], 7),
        ([2000], [1], 900),
    ],
)
def test_every_row_keeps_its_digits(counts, units, cap):
    levels = np.array([0.0, 1e-4, 0.02, 0.25, 0.44, 0.999, 1.0])
    probabilities = levels ** np.linspace(1.0, 1.3, len(counts))[:, None]
    distribution = LossDistribution(np.array(counts), np.array(units), cap)
    found = distribution.means(np.eye(cap + 2), probabilities)
    for path, chances in enumerate(probabilities.T):
        law = np.eye(1, cap + 1)[0]
        for count, size, p in zip(counts, units, chances, strict=True):
            for _ in range(count):
                law = (1 - p) * np.pad(law, (0, size)) + p * np.pad(law, (size, 0))
        beyond = law[cap:]
        expected = [*law[:cap], beyond.sum(), beyond @ np.arange(len(beyond))]
        floor = 1e-140 if chances.max() < 0.5 else 1e-13
        assert found[:, path] == pytest.approx(expected, rel=1e-9, abs=floor)
