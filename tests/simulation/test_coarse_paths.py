"""Coarsened grids lie within finer ones, and a coarse driver sees the same Brownian paths."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from mcrisk.analyses.price.request import PriceRequest
from mcrisk.graph import concatenate, reshape
from mcrisk.graph.program import Program
from mcrisk.montecarlo.executor import Workspace
from mcrisk.simulation.driver import CoarseDriver, Driver, ReversedDriver
from mcrisk.simulation.timeline import halved
from tests.models.catalogue import model
from tests.support.pricing import option, portfolio


@pytest.mark.parametrize(
    ("steps", "dates", "expected"),
    [
        (8, [], [0, 2, 4, 6, 8]),
        (7, [], [0, 2, 5, 7]),
        (8, [1, 4], [0, 1, 4, 6, 8]),
        (1, [], [0, 1]),
    ],
)
def test_halving_joins_steps_and_keeps_the_dates(steps, dates, expected):
    assert halved(np.arange(steps + 1.0), np.array(dates, float)).tolist() == expected


def test_each_grid_lies_within_the_finer_one():
    near_barrier = option("barrier", barrier=99.5, direction="down", knock="out")
    product = portfolio((1, near_barrier), (1, option("asian", fixings=[0.13, 0.7, 1])))
    request = PriceRequest.model_validate({"model": model("heston"), "product": product})
    grids = [request.pricer.grid(replace(request.setup, coarsening=c)).times for c in (1, 4, 16)]
    assert grids[0][1] < 0.002  # the graded start
    for fine, coarse in pairwise(grids):
        assert {0, 0.13, 0.7, 1} <= set(coarse) < set(fine)
        assert len(coarse) < len(fine) / 3


def as_matrix(nodes, driver):
    """`[element, normal]`: of nodes that are linear in a driver's normals."""
    rows, size = concatenate([reshape(node, node.size) for node in nodes]), driver.layout.dimensions
    workspace = Workspace(Program([rows]), driver, size, size)
    workspace.normals[:] = np.eye(size)
    workspace.tile.run()
    return workspace.tile[rows]


def test_coarse_normals_are_independent_and_sum_the_fine_increments():
    lengths, fine = np.array([0.1, 0.3, 0.05, 0.15, 0.2, 0.2]), Driver()
    fine.increments(lengths, np.ones((1, 2)))
    for shape in [(5,), (2,), (4,)]:
        fine.extra_normals(*shape)
    coarse = CoarseDriver(fine)
    nodes = [coarse.increments(np.array([0.4, 0.4, 0.2]), np.ones((1, 2)))]
    # One for each of the first steps, one for each date, and two that have no counterpart.
    nodes += [coarse.extra_normals(size) for size in (2, 2, 3, 1)]
    matrix = as_matrix(nodes, fine)
    assert matrix @ matrix.T == pytest.approx(np.eye(len(matrix)))
    assert matrix[4, 6:12] * 0.4**0.5 == pytest.approx(np.sqrt([0, 0, 0.05, 0.15, 0.2, 0]))
    assert matrix[6, 12:17] * 0.4**0.5 == pytest.approx(np.sqrt([0.1, 0.3, 0, 0, 0]))
    assert matrix[8:10, 17:19] == pytest.approx(np.eye(2))


def test_reversed_normals_are_independent_and_keep_the_coarse_increments():
    lengths, fine = np.array([0.1, 0.1, 0.1, 0.05, 0.15, 0.3, 0.2]), Driver()
    fine.increments(lengths, np.ones((1, 2)))
    twin = ReversedDriver(fine, np.array([0.3, 0.5, 0.2]))
    matrix = as_matrix([twin.increments(lengths, np.ones((1, 2)))], fine)
    assert matrix @ matrix.T == pytest.approx(np.eye(14))
    assert matrix[7:10, 7:10] == pytest.approx(np.eye(3)[::-1])
    assert np.sqrt(lengths[3:6]) @ matrix[3:6, 3:6] == pytest.approx(np.sqrt(lengths[3:6]))
