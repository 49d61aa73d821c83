"""The sweep's verdicts, and one request of each of its cheaper families."""

import pytest

from validation.sweep import Outcome, failures, is_miss, run_one
from validation.sweep_requests import ORDINARY_FAMILIES

ORDINARY, HARD = "heston vanillas", "wild heston vanillas"


def outcome(family=ORDINARY, warnings=(), misses=()):
    return Outcome(family, 0, {}, list(warnings), list(misses))


@pytest.mark.parametrize(
    ("value", "std_error", "expected"),
    [(101, 0.2, True), (101, 0.3, False), (100.4, 0.01, False), (float("nan"), 1, True)],
)
def test_a_miss_is_beyond_both_four_errors_and_half_a_percent(value, std_error, expected):
    assert is_miss({"value": value, "std_error": std_error}, 100) == expected


@pytest.mark.parametrize(
    ("odd", "fails"),
    [
        ([outcome(warnings=["few_paths"], misses=["price"])], False),
        ([outcome(misses=["price"])], True),
        ([outcome(HARD, ["few_paths"], ["price"])], True),
        ([outcome(HARD, ["few_paths"])] * 2, False),
        ([outcome(warnings=["few_paths"])] * 2, True),
    ],
    ids=["warned miss", "silent miss", "hard miss", "hard warnings", "one in ten warns"],
)
def test_what_fails_the_sweep(odd, fails):
    assert bool(failures([outcome()] * 18 + odd)) == fails


@pytest.mark.parametrize("family", [f for f in ORDINARY_FAMILIES if "lookbacks" not in f])
def test_the_first_request_of_each_family_is_right(family):
    assert run_one((family, 0)).misses == []
