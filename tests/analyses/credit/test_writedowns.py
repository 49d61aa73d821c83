"""The tranche kernel, against a sort and a running sum for each path."""

import numpy as np
import pytest

from mcrisk.analyses.credit.defaults import Defaults
from mcrisk.analyses.credit.terms import ContractTerms
from mcrisk.analyses.credit.writedowns import TrancheWaterfall

RATE, MATURITY = 0.05, 5.0
TRANCHES = np.array([[0, 0.1], [0.05, 0.3], [0.3, 1]])


@pytest.mark.parametrize(
    ("count", "latest"),
    [(0, MATURITY), (40, MATURITY), (40, 0.02), (40, 1e-4), (100_000, 1e-4)],
    ids=["none", "spread out", "a few to a cell", "all in one cell", "a crowd in one cell"],
)
def test_defaults_write_tranches_down_in_the_order_of_their_times(count, latest):
    random, width = np.random.default_rng(0), 3
    times = random.uniform(0, latest, (width, count))
    times[:, :1], times[:, -1:] = latest, 0.0
    sizes, payouts = random.uniform(0, 1 / max(count, 1), count), random.uniform(0, 1, count)
    paths, groups = np.indices(times.shape).reshape(2, -1)
    paid, _, lost = TrancheWaterfall(*TRANCHES.T, ContractTerms(RATE, MATURITY, 4)).legs(
        width, Defaults(paths, groups, times.ravel()), sizes, payouts
    )
    low, high = TRANCHES.T[:, :, None]
    for path in range(width):
        order = np.argsort(times[path])
        shares = ((np.append(0, sizes[order].cumsum()) - low) / (high - low)).clip(0, 1)
        values = (payouts * np.exp(-RATE * times[path]))[order]
        np.testing.assert_allclose(paid[:, path], np.diff(shares) @ values, rtol=1e-7)
        np.testing.assert_allclose(lost[:, path], shares[:, -1], rtol=1e-9)
