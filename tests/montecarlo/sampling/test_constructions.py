import numpy as np
import pytest

from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.sobol import SobolNormals
from mcrisk.simulation.driver import Layout
from tests.support.pricing import RATE, assert_price, multi_black_scholes, option, price
from validation import references


def moves(steps, **design):
    lengths = np.diff(np.linspace(0, 1, steps + 1) ** 2)
    layout = Layout(lengths, np.array([[0.2, 0.0], [0.1, 0.3]]), 0)
    return lengths, SobolNormals(layout, Design(**design)).leading_moves(2 * steps)


@pytest.mark.parametrize("construction", ["principal_components", "brownian_bridge"])
@pytest.mark.parametrize("steps", [1, 7, 32, 33, 200])
@pytest.mark.parametrize("directions", [None, [[0.6, 0.0, 0.8]]])
def test_every_construction_keeps_the_normals_independent(construction, steps, directions):
    _, matrix = moves(steps, sobol=construction, directions=directions)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(2 * steps), atol=1e-12)


def test_the_first_coordinate_is_nearly_the_first_principal_component_of_a_long_path():
    lengths, matrix = moves(200, sobol="principal_components")
    times = np.cumsum(lengths)
    paths = np.cumsum(np.sqrt(lengths) * matrix[:, 0].reshape(2, -1), axis=1)
    largest = np.linalg.eigvalsh(np.minimum.outer(times, times))[-1]
    assert (paths**2).sum() == pytest.approx(largest, rel=1e-3)


def test_the_first_coordinate_drives_the_first_direction():
    _, plain = moves(7, sobol="brownian_bridge")
    _, turned = moves(7, sobol="brownian_bridge", directions=[[0.6, 0.0, 0.8]])
    assert abs(turned[:, 0] @ plain[:, :3] @ [0.6, 0.0, 0.8]) == pytest.approx(1.0)


def test_auto_turns_sobol_points_to_the_one_asset_that_a_payoff_reads():
    model = multi_black_scholes(spots=[100] * 8, volatilities=[0.25] * 8, correlation=0.2)
    times = np.arange(1, 9) / 8
    variance = 0.25**2 * np.minimum.outer(times, times).mean()
    forward = 100 * np.exp((RATE - 0.25**2 / 2) * times.mean() + variance / 2)
    product = option("asian", fixings=8, average="geometric", asset=5)
    auto, named = (price(model, product, choice, paths=2**17) for choice in ("auto", ["sobol"]))
    assert_price(auto, np.exp(-RATE) * references.black(1, forward, 105, variance))
    errors = [job["result"]["price"]["std_error"] for job in (auto, named)]
    assert errors[0] < errors[1] / 4
