"""A CDS against adaptive quadrature over its default time."""

from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import mcrisk

CURVE = {"times": [0.6, 2, 4], "zero_rates": [-0.01, 0.03, 0.05]}


def cds(**fields):
    return mcrisk.run("cds", {"rate": CURVE, "spread": 0.01} | fields)["result"]


def integrated(times, hazards, maturity, frequency):
    def discount(t):
        return np.exp(-np.interp(t, [0, 0.6, 2, 4, 14], [0, -0.006, 0.06, 0.2, 0.9]))

    def survival(t):
        spent = np.diff(np.minimum([0, *times[:-1], np.inf], t))
        return np.exp(-spent @ hazards)

    def paid(t, start, power):
        hazard = hazards[np.searchsorted(times[:-1], t)]
        return hazard * survival(t) * discount(t) * (t - start) ** power

    protection = annuity = 0.0
    for start, end in pairwise([0, *np.arange(maturity, 1e-9, -1 / frequency)[::-1]]):
        knots = [t for t in times + CURVE["times"] if start < t < end] or None
        protection += quad(paid, start, end, (start, 0), points=knots)[0]
        annuity += quad(paid, start, end, (start, 1), points=knots)[0]
        annuity += (end - start) * survival(end) * discount(end)
    return protection, annuity


@pytest.mark.parametrize(("maturity", "frequency"), [(5, 4), (3.1, 2), (0.1, 4), (6.7, 1)])
@pytest.mark.parametrize("hazards", [[0.01, 0.04, 0.02], [0, 3, 0], [0.01, 1e-7, 0]], ids=str)
def test_legs(hazards, maturity, frequency):
    times = [0.9, 2.3, 3]
    found = cds(
        hazard={"times": times[::-1], "hazards": hazards[::-1]},
        maturity=maturity,
        payments_per_year=frequency,
        notional=7,
        recovery=0.25,
    )
    protection, annuity = integrated(times, hazards, maturity, frequency)
    truths = {
        "par_spread": 0.75 * protection / annuity,
        "protection_leg": 7 * 0.75 * protection,
        "annuity": 7 * annuity,
        "value": 7 * (0.75 * protection - 0.01 * annuity),
    }
    assert {name: found[name]["value"] for name in truths} == pytest.approx(truths, rel=1e-8)


@pytest.mark.parametrize(
    "spreads", [[0.005, 0.008, 0.012], [0.05, 0.035, 0.03], [0.3, 0.26, 0.24], [0, 0, 0.01]]
)
def test_the_bootstrapped_curve_reprices_its_quotes(spreads):
    maturities = [1, 3.1, 5]
    curve = cds(hazard={"maturities": maturities, "cds_spreads": spreads}, maturity=2)
    for maturity, spread in zip(maturities, spreads, strict=True):
        protection, annuity = integrated(**curve["hazard_curve"], maturity=maturity, frequency=4)
        assert 0.6 * protection / annuity == pytest.approx(spread, rel=1e-8)


def test_quotes_that_need_a_negative_hazard_name_the_tenor():
    with pytest.raises(mcrisk.RequestError, match="3 years needs a negative hazard") as caught:
        cds(hazard={"maturities": [3, 1], "cds_spreads": [0.001, 0.05]}, maturity=2)
    assert caught.value.errors[0].field == "hazard.cds_spreads.0"


def test_a_quote_that_no_hazard_reaches_says_so():
    with pytest.raises(mcrisk.RequestError, match="no hazard rate is high enough") as caught:
        cds(hazard={"maturities": [1, 3], "cds_spreads": [0.01, 120]}, maturity=2)
    assert caught.value.errors[0].field == "hazard.cds_spreads.1"


def test_a_dated_contract_and_its_quotes_roll_in_calendar_months():
    today, dates = date(2026, 1, 15), [date(2026, month, 20) for month in (3, 6, 9, 12)]
    quotes = {"maturities": ["2026-12-20", "2028-12-20"], "cds_spreads": [0.01, 0.02]}
    found = cds(valuation_date=str(today), maturity="2026-12-20", hazard=quotes)
    assert found["survival"]["times"] == pytest.approx([(day - today).days / 365 for day in dates])
    assert found["par_spread"]["value"] == pytest.approx(0.01, rel=1e-12)
