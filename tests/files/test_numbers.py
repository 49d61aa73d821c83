"""Numbers as people write them."""

import math

import numpy as np
import pytest

from mcrisk.files.numbers import NOT_A_NUMBER, AmbiguousDecimalMark, find_decimal_mark, read_numbers

WITH_A_POINT = {
    "1,234,567.5": 1234567.5,
    "12,34,567": 1234567,
    "1'234.5": 1234.5,
    "1\xa0234.5": 1234.5,
    "$50": 50,
    "-$ 50.25": -50.25,
    "EUR 7.5": 7.5,
    "7.5EUR": 7.5,
    "(1,200)": -1200,
    "12-": -12,
    "−3.5": -3.5,
    "+.5": 0.5,
    "5.": 5,
    "1.5E-3": 0.0015,
    "-1e+7": -1e7,
    "4.25%": 0.0425,
    "-0.07 %": -0.0007,
    "15bp": 0.0015,
    "2.5 bps": 0.00025,
    "－１２.5％": -0.125,
}
NO_NUMBERS = ["1x", "1,23", "1.2.3", "--1", "1e999", "-1e999", "inf", "1_000", "10²", "1\n2", "5)"]


@pytest.mark.parametrize(("text", "number"), WITH_A_POINT.items())
def test_a_spelling_gives_the_same_bits_with_either_mark(text, number):
    assert read_numbers([text], "point").tolist() == [number]
    assert read_numbers([text.translate(str.maketrans(".,", ",."))], "comma").tolist() == [number]


def test_a_column_may_mix_numbers_gaps_and_other_text():
    cells = [*NO_NUMBERS, "", 2.5, *WITH_A_POINT, "N/A"]
    expected = [*[NOT_A_NUMBER] * len(NO_NUMBERS), math.nan, 2.5, *WITH_A_POINT.values(), math.nan]
    np.testing.assert_array_equal(read_numbers(cells, "point"), expected)


def test_any_double_is_read_back_exactly():
    draws = np.random.default_rng(1)
    numbers = (draws.normal(size=5000) * 10.0 ** draws.integers(-300, 300, 5000)).tolist()
    assert read_numbers(list(map(repr, numbers)), "point").tolist() == numbers


@pytest.mark.parametrize(
    ("cells", "separator", "mark"),
    [
        (["1,234", "0,123"], ";", "comma"),
        (["1,234", "1,234,567"], ",", "point"),
        (["1.234", "4,25%"], ";", "comma"),
        (["3.425%"], "\t", "point"),
        (["1.234"], ",", "point"),
        (["12", 1.234], None, "point"),
    ],
)
def test_one_number_settles_the_mark(cells, separator, mark):
    assert find_decimal_mark([[cell] for cell in cells], separator) == mark


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1.234", ";"), ("1.234", None)])
def test_an_ambiguous_mark_is_not_guessed(cell, separator):
    with pytest.raises(AmbiguousDecimalMark, match=cell):
        find_decimal_mark([["12", cell]], separator)
