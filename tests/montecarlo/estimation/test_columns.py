import numpy as np
import pytest
from scipy import stats

from mcrisk.graph import constant
from mcrisk.montecarlo.estimation.columns import ColumnNodes, estimates_by_name

TABLE = np.arange(6.0).reshape(2, 3)


def test_figures_of_any_shape_come_back_under_their_names():
    nodes = ColumnNodes({"price": constant(7.0)}).plus({"pfe": constant(TABLE)})
    found = nodes.columns.split(nodes.rows.value)
    assert found["price"] == 7
    np.testing.assert_array_equal(found["pfe"], TABLE)
    by_path = dict(zip(nodes.columns.paths("pfe"), TABLE.flat, strict=True))
    assert by_path["pfe.1.0"] == TABLE[1, 0]


def test_a_name_cannot_be_used_twice():
    with pytest.raises(AssertionError, match="share a name"):
        ColumnNodes({"price": constant(1.0)}).plus({"price": constant(2.0)})


def test_estimates_are_read_by_name():
    samples = np.random.default_rng(0).normal(size=(3, 50))
    found = estimates_by_name({"deltas": samples[:2], "price": samples[2]}, 0.95)
    assert found["price"].value == pytest.approx(samples[2].mean())
    errors = [delta.std_error for delta in found.elements("deltas")]
    assert errors == pytest.approx(stats.sem(samples[:2], axis=1))
    assert found.get("vega") is None
