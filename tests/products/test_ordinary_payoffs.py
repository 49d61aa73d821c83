"""A vanilla near the money skips the search for rare events, which would have found none."""

import itertools
import math

import pytest

import mcrisk
from mcrisk.analyses.price.request import PriceRequest
from mcrisk.products.european import Vanilla


def vanilla(option, deviation, moneyness, **product):
    """Struck that many deviations above the forward, which is far from the spot."""
    model = {"type": "black_scholes", "spot": 100, "rate": 0.1, "dividend_yield": 0.02}
    strike = 100 * math.exp(0.32 + moneyness * deviation)
    terms = {"type": "vanilla", "option": option, "strike": strike, "maturity": 4}
    return {"model": model | {"volatility": deviation / 2}, "product": terms | product}


def is_ordinary(request):
    parsed = PriceRequest.parse(request)
    return parsed.pricer.is_ordinary(parsed.valuations.under(False, False).paths)


@pytest.mark.parametrize(
    "corner", [*itertools.product(("call", "put"), (1e-4, 0.499), (-0.999, 0.999))], ids=str
)
def test_the_search_changes_nothing_at_the_corners_of_the_range(corner, monkeypatch):
    request = vanilla(*corner) | {"simulation": {"paths": 10_000, "seed": 1}}
    assert is_ordinary(request)
    quick = mcrisk.run("price", request)
    monkeypatch.setattr(Vanilla, "is_ordinary", lambda *_: False)
    searched = mcrisk.run("price", request)
    assert quick["result"] == searched["result"]
    ours, theirs = (job["diagnostics"] for job in (quick, searched))
    assert (ours["techniques"], ours["warnings"]) == (theirs["techniques"], theirs["warnings"])
    assert ours["variance_reduction_factor"] == pytest.approx(theirs["variance_reduction_factor"])


def test_anything_else_is_searched():
    near = vanilla("call", 0.2, 0)
    far = vanilla("call", 0.2, 5)
    trades = [{"product": each["product"]} for each in (near, far)]
    for request in (
        vanilla("call", 0.2, 1.01),
        vanilla("put", 0.2, -1.01),
        vanilla("call", 0.51, 0),
        vanilla("call", 0, 0),
        vanilla("put", 0.2, 0, exercise="american"),
        near | {"product": {"type": "portfolio", "trades": trades}},
        near | {"model": mcrisk.example("price", "heston")["model"]},
    ):
        assert not is_ordinary(request)
