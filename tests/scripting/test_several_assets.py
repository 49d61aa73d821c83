"""A last date that reads several prices has their common factor integrated out."""

from functools import reduce
from operator import getitem

import pytest

import mcrisk
from tests.support.pricing import assert_close, price
from validation.cell import cells_of
from validation.common_factor_cells import DIGITAL, MODEL, digital_value, truths_of


def script(last, first="pass"):
    events = [{"times": [0.5], "code": first}, {"times": [1], "code": last}]
    return {"type": "script", "maturity": 1, "variables": {"level": 100}, "events": events}


def test_a_worst_of_digital_has_the_greeks_of_the_bivariate_normal():
    body = {"model": MODEL, "product": DIGITAL, "simulation": {"paths": 2**15, "seed": 1}}
    job = mcrisk.run("greeks", body | {"greeks": ["delta", "gamma", "vega"]})
    assert "jumps" not in job["diagnostics"]["methods"]
    for cell in cells_of("", "greeks", body, truths_of(digital_value)):
        found = reduce(getitem, cell.figure, job["result"])
        assert_close(found, cell.truth)
        assert found["std_error"] < 0.02 * abs(cell.truth)


@pytest.mark.parametrize(
    "product",
    [
        script("if spot(0) > 100 and spot(1) < 55:\n    pay(spot(1) - 40)"),
        script("pay(max(spot(0) - spot(1), 50) * (spot(0) + 2 * spot(1) >= 200))"),
        script("pay(min(spot(0) / level, spot(1) / 50) > 0.9)", "level = spot(0)"),
    ],
)
def test_the_price_is_kept_and_its_error_falls(product):
    plain, smooth = (
        price(MODEL, product, techniques)["result"]["price"] for techniques in (["sobol"], "auto")
    )
    assert_close(plain, smooth["value"], bias=4 * smooth["std_error"])
    assert smooth["std_error"] < 0.4 * plain["std_error"]


@pytest.mark.parametrize(
    "condition",
    ["spot(0) > 2 * spot(1)", "spot(0) - spot(1) > 50", "spot(0) + -2 * spot(1) > 0.01"],
)
def test_a_condition_on_a_spread_keeps_its_jump(condition):
    with pytest.raises(mcrisk.RequestError, match="conditional needs"):
        price(MODEL, script(f"pay({condition})"), ["conditional"])
