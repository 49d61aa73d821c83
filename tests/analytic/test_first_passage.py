"""The probability of a first passage, against the integral of its density."""

import numpy as np
import pytest
from scipy.integrate import quad

from mcrisk.analytic.first_passage import probability_of_passage
from mcrisk.graph import constant
from mcrisk.graph.jacobian import jacobian


def integrated(distance, drift, time):
    def density(t):
        return (
            distance / np.sqrt(2 * np.pi * t**3) * np.exp(-((distance + drift * t) ** 2) / (2 * t))
        )

    return quad(density, 0, time, points=time * np.array([0.5, 0.9, 0.99]), epsabs=0)[0]


@pytest.mark.parametrize(
    ("distance", "drift"),
    [(1.4, 0.2), (0.3, -1), (9, 0.5), (21, -10.5), (22, -10.5), (60, -30)],
    ids=["ordinary", "likely", "remote", "last direct", "first by series", "would overflow"],
)
def test_the_probability_and_its_adjoint(distance, drift):
    start = constant(distance)
    probability = probability_of_passage(start, drift, 2.0)
    assert probability.value == pytest.approx(integrated(distance, drift, 2.0), rel=1e-8)
    slope = (
        integrated(distance + 1e-4, drift, 2.0) - integrated(distance - 1e-4, drift, 2.0)
    ) / 2e-4
    assert jacobian(probability, start).item() == pytest.approx(slope, rel=1e-5)
