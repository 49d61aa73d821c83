"""Dates that are not a series, as in a book. A history's are tested with its reader."""

from datetime import date

import pytest

from mcrisk.files.dates import read_dates
from mcrisk.schema.errors import Refusal


def read(*cells, order=None):
    return read_dates(cells, range(2, len(cells) + 2), order, years_ahead=70)


@pytest.mark.parametrize(
    "cell",
    ["2057-01-15", "15/01/2057", "1/15/57", "15-Jan-57", "15JAN2057", "Jan 15th, 2057", 57360.0],
)
def test_spellings(cell):
    assert read(cell) == [date(2057, 1, 15)]


def test_one_date_tells_the_order_of_all():
    assert read("01/02/2027", "13/02/2027")[0] == date(2027, 2, 1)
    assert read("01/02/2027", "02/13/2027")[0] == date(2027, 1, 2)


@pytest.mark.parametrize("cells", [("01/02/2027", "2027-02-13"), ("27/01/15", "30/01/15")])
def test_an_ambiguous_order_is_not_guessed(cells):
    with pytest.raises(Refusal, match=r"line 2: .* may be .* or ") as refusal:
        read(*cells)
    assert refusal.value.location == ("date_order",)


@pytest.mark.parametrize("cells", [("13/02/2027", "02/13/2027"), ("15/01/27", "31/02/27")])
def test_a_date_that_fits_no_order_with_the_others_is_none(cells):
    assert read(*cells) == [read(cells[0], order="day_first")[0], None]
