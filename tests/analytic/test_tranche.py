"""A base tranche's expected loss against adaptive quadrature over the factor."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

from mcrisk.analytic.tranche import base_tranche_losses
from mcrisk.graph import constant
from mcrisk.graph.jacobian import jacobian

PROBABILITIES = np.array([1e-5, 0.004, 0.05, 0.4, 0.97])
POOLS = [(1, 0.3), (2, 1.5), (125, 0.2), (125, 6.25), (125, 62.5), (125, 208.3), (3000, 150.7)]
CORRELATIONS = [0.0, 1e-4, 0.003, 0.0032, 0.05, 0.4, 0.9, 0.9999]  # 125 names change rule at 0.0031


def losses(probabilities, correlation, cap, count):
    return base_tranche_losses(probabilities[:, None], correlation, cap, np.array([count]))[:, 0]


def by_quadrature(p, correlation, cap, count):
    """Sums the binomial's terms at each value of the factor."""
    defaults = np.arange(min(int(cap), count) + 1)
    loading, rest, threshold = np.sqrt(correlation), np.sqrt(1 - correlation), special.ndtri(p)

    def integrand(z):
        given = special.ndtr((threshold + loading * z) / rest).clip(1e-200)
        left = stats.binom.pmf(defaults, count, given) @ (1 - defaults / cap)
        return (1 - left) * np.exp(-0.5 * z[:, 0] ** 2) / np.sqrt(2 * np.pi)

    bends = (rest * np.array([-8, -3, 0, 3, 8]) - threshold) / max(loading, 1e-9)
    edges = np.unique(np.append(bends, [-9, 0, 9]).clip(-9, 9))
    parts = pairwise(edges)
    return sum(
        integrate.cubature(integrand, [a], [b], rtol=0, atol=1e-12).estimate for a, b in parts
    )


@pytest.mark.parametrize(("count", "cap"), POOLS)
def test_the_expected_loss_is_right_at_every_correlation(count, cap):
    for correlation in CORRELATIONS:
        found = losses(constant(PROBABILITIES), constant([correlation]), constant([cap]), count)
        expected = [by_quadrature(p, correlation, cap, count) for p in PROBABILITIES]
        assert found.value == pytest.approx(expected, abs=1e-10), correlation


@pytest.mark.parametrize("correlation", [0.001, 0.3, 0.99])
@pytest.mark.parametrize("cap", [6.25, 25.0])
def test_the_adjoint_is_the_slope(correlation, cap):
    """At a whole cap there is a kink, and the slope is the mean of its sides'."""
    inputs = [constant(PROBABILITIES), constant([correlation]), constant([cap])]
    node = losses(*inputs, 125)
    for place, source in enumerate(inputs):
        step = 1e-5 * np.minimum(source.value, np.abs(1 - source.value))
        up, down = (
            losses(*inputs[:place], source + move, *inputs[place + 1 :], 125).value
            for move in (step, -step)
        )
        expected = (up - down) / (2 * step)
        assert jacobian(node, source).sum(axis=1) == pytest.approx(expected, rel=2e-5, abs=1e-6)
