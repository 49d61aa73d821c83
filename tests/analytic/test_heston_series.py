"""The Fourier series of a European option under Heston, against Lewis's integral."""

import numpy as np
import pytest

from mcrisk.analytic.heston import heston_call
from mcrisk.analytic.heston_series import OptionSeries
from mcrisk.graph import constant
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile

PARAMETERS = np.array([0.04, 1.5, 0.04, 0.6, -0.7])
YEARS_LEFT = np.array([1.0, 0.5, 0.0])


def series_value(sign, date, forward, variance, parameters=None):
    numbers = constant(PARAMETERS) if parameters is None else parameters
    return OptionSeries(100.0, constant(102.0), YEARS_LEFT, numbers).value(
        sign, date, forward, variance
    )


@pytest.mark.parametrize(("date", "forward", "variance"), [(0, 102, 0.04), (1, 85, 0.1)])
def test_it_is_the_options_value(date, forward, variance):
    numbers = constant([variance, *PARAMETERS[1:]])
    call = heston_call(constant(forward), 100.0, YEARS_LEFT[date], numbers).value
    for sign, truth in ((1, call), (-1, call - forward + 100)):
        found = series_value(sign, date, constant(forward), constant(variance))
        assert found.value == pytest.approx(truth, abs=2e-4)


def test_at_expiry_it_is_close_to_the_payoff():
    prices = np.array([40.0, 80.0, 95.0, 110.0, 200.0])
    found = series_value(-1, 2, constant(prices), constant(0.04)).value
    assert found == pytest.approx(np.maximum(100 - prices, 0), abs=0.05)


def test_its_adjoint_agrees_with_differences():
    point = np.array([90.0, 0.06, *PARAMETERS])

    def put(numbers):
        return series_value(-1, 1, numbers[0], numbers[1], numbers[2:])

    inputs = constant(point)
    (found,) = adjoints({put(inputs): constant(1.0)}, [inputs])
    bumps = 1e-4 * np.diag(point)
    changes = [put(constant(point + h)).value - put(constant(point - h)).value for h in bumps]
    assert evaluate(found) == pytest.approx(changes / (2 * bumps.diagonal()), rel=1e-3, abs=1e-4)


def evaluate(node):
    tile = Tile(Program([node]), 1, {})
    tile.run()
    return tile[node][..., 0]
