"""A quick slice of `make calibrate`."""

from dataclasses import replace
from functools import cache

import pytest
from scipy.stats import binom

from tests.support.pricing import label
from validation.calibrate import coverage
from validation.cells import price_cells

SEEDS = 200
FEWEST, MOST = binom.interval(0.999, SEEDS, 0.95)


@cache
def named_cells():
    return {cell.name: cell for cell in price_cells()}


def assert_calibrated(cell):
    assert FEWEST <= round(SEEDS * coverage(cell, range(SEEDS))) <= MOST


@pytest.mark.parametrize(
    "name",
    [
        "call, none, 2,000 paths",
        "call, antithetic, target 0.5%",
        "call, moment_matching, 2,000 paths",
        "digital, sobol, 2,000 paths",
        "asian, control_variates, 2,000 paths",
        "barrier, auto, target 0.5%",
        "asian, stratified optimal, 2,000 paths",
        "far call, auto, 2,000 paths",
    ],
)
def test_intervals_hold_the_truth_95_times_in_100(name):
    assert_calibrated(named_cells()[name])


@pytest.mark.parametrize(
    ("product", "techniques"),
    [("asian", ["moment_matching", "control_variates"]), ("call", ["moment_matching", "sobol"])],
    ids=label,
)
def test_matched_samples_stay_calibrated_beside_another_technique(product, techniques):
    cell = named_cells()[f"{product}, none, 2,000 paths"]
    simulation = {"paths": 2000, "variance_reduction": techniques}
    assert_calibrated(replace(cell, request=cell.request | {"simulation": simulation}))
