"""`calibrate` for Hull–White: its model against the quotes, and what it refuses."""

import math

import pytest

import mcrisk
from tests.books.samples import AS_OF, warning_codes
from tests.support.pricing import assert_price, price

RATE, INDEX = 0.04, "GBP-SONIA"
VOLATILITIES = {"1Y/4Y": 0.011, "3Y/2Y": 0.009}


def calibrate(volatilities=VOLATILITIES, **fields):
    quotes = {f"vol/{INDEX}/{place}": value for place, value in volatilities.items()}
    market = {"as_of": str(AS_OF), "quotes": quotes | {f"zero/{INDEX}/1Y": RATE}}
    asked = {"underlying": INDEX, "model": "hull_white", "maturity": "5Y"}
    asked |= {"market": market, "exercise": ["3Y", "1Y", "2028-12-21"]}
    return mcrisk.run("calibrate", asked | fields)


@pytest.mark.parametrize("fields", [{}, {"mean_reversion": 0.3}], ids=str)
def test_its_model_gives_a_quoted_swaption_its_bachelier_price(fields):
    result = calibrate(**fields)["result"]
    ids = [f"vol/{INDEX}/{place}" for place in ("1Y/4Y", "2028-12-21/3Y", "3Y/2Y")]
    assert list(result["errors"]) == ids
    assert result["rms_error"] < 1e-12
    assert result["model"]["mean_reversion"] == fields.get("mean_reversion", 0.03)
    expiry = result["model"]["sigma"]["times"][-1]
    annuity = sum(math.exp(-RATE * (expiry + year)) for year in (1, 2))
    terms = {"side": "payer", "fixed_rate": math.expm1(RATE), "start": expiry}
    job = price(result["model"], {"type": "swaption", "maturity": expiry + 2} | terms, ["sobol"])
    wanted = annuity * 0.009 * math.sqrt(expiry / (2 * math.pi))
    # The quoted swap's dates move to business days, by up to two days in two years.
    assert_price(job, wanted, bias=3e-4 * wanted, precision=1e-3)


def test_a_missed_swaption_has_its_error_and_a_warning():
    job = calibrate({"1Y/4Y": 0.012, "3Y/2Y": 0.004})
    assert warning_codes(job) == ["swaption_not_met"]
    assert job["result"]["errors"][f"vol/{INDEX}/3Y/2Y"] > 0.002
    assert job["result"]["model"]["sigma"]["sigmas"][-1] == 0


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"volatilities": {}}, "underlying", f"vol/{INDEX}/1Y/5Y"),
        ({"underlying": "SPX"}, "underlying", "unknown index"),
        ({"underlying": "USD-SOFR"}, "underlying", "rate/USD-SOFR/5Y"),
        ({"maturity": None}, "maturity", "is required"),
        ({"maturity": "2020-01-01"}, "maturity", "after as_of"),
        ({"exercise": ["2020-01-01"]}, "exercise.0", "after as_of"),
        ({"exercise": ["1Y", "12M"]}, "exercise.1", "repeated"),
        ({"exercise": ["1Y", "5Y"]}, "exercise.1", "leaves no swap"),
        ({"exercise": [f"{n}W" for n in range(1, 601)], "maturity": "100Y"}, "exercise", "limit"),
        ({"beta": 0.5}, "beta", "no meaning"),
    ],
)
def test_refusals(fields, field, words):
    with pytest.raises(mcrisk.RequestError) as caught:
        calibrate(**fields)
    (error,) = caught.value.errors
    assert error.field == field
    assert words in error.message
