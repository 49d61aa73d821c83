"""Hazard curves on the graph: many names at once, and adjoints through the bootstrap."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from mcrisk.graph import constant
from mcrisk.graph.jacobian import jacobian
from mcrisk.marketdata import hazard
from mcrisk.marketdata.curves import Integral
from mcrisk.marketdata.hazard import (
    CdsQuotes,
    CdsTerms,
    PiecewiseHazard,
    hazard_curve,
    hazard_curves,
)

MATURITIES, SPREADS = [3.0, 1.0, 5.0], [0.02, 0.012, 0.024]


def par_spread(times, hazards, maturity, recovery, rate):
    """Of a CDS with annual premiums, by quadrature."""

    def risky(t):
        return np.exp(-rate * t - np.diff(np.minimum([0, *times[:-1], np.inf], t)) @ hazards)

    def paid(t, start, power):
        return hazards[np.searchsorted(times[:-1], t)] * risky(t) * (t - start) ** power

    ends = np.arange(maturity, 1e-9, -1)[::-1]
    protection = annuity = 0.0
    for start, end in zip([0, *ends], ends, strict=False):
        knots = [t for t in times if start < t < end] or None
        protection += quad(paid, start, end, (start, 0), points=knots)[0]
        annuity += quad(paid, start, end, (start, 1), points=knots)[0] + (end - start) * risky(end)
    return (1 - recovery) * protection / annuity


def bootstrapped(spreads, recovery, rate):
    times, hazards = sorted(MATURITIES), []
    for count, (maturity, spread) in enumerate(sorted(zip(MATURITIES, spreads, strict=True)), 1):

        def gap(h, count=count, maturity=maturity, spread=spread):
            return par_spread(times[:count], [*hazards, h], maturity, recovery, rate) - spread

        hazards.append(brentq(gap, 0, 1, xtol=1e-15))
    return np.array(hazards)


def test_names_with_their_own_tenors_and_forms_each_get_their_own_curve(monkeypatch):
    monkeypatch.setattr(hazard, "_BATCH_INTERVALS", 100)  # several batches
    random, hazards = (
        np.random.default_rng(0),
        [0.03, PiecewiseHazard(times=[2, 1], hazards=[5, 7])],
    )
    for count in [1, 3, 3, 2, 3, 3, 3, 3]:
        maturities = random.permutation(np.cumsum(random.uniform(0.3, 3, count)))
        spreads = random.uniform(0.002, 0.05) * (1 + 0.05 * maturities)
        hazards.append(CdsQuotes(maturities=maturities.tolist(), cds_spreads=spreads.tolist()))
    recoveries, found = random.uniform(0, 0.6, len(hazards)), {}
    for places, curves in hazard_curves(hazards, recoveries, CdsTerms.at_rate(0.04, 1)):
        found |= zip(places, zip(curves.ends.T, curves.hazards.value.T, strict=True), strict=True)
    assert found[0][1].tolist() == [0.03]
    assert found[1][1].tolist() == [7, 5]
    for place, quotes in list(enumerate(hazards))[2:]:
        pars = [par_spread(*found[place], t, recoveries[place], 0.04) for t in quotes.maturities]
        assert pars == pytest.approx(quotes.cds_spreads, rel=1e-10)


class FlatRate(Integral):
    def __init__(self, rate):
        self.rate = rate

    def __call__(self, times):
        return self.rate * times

    def rates(self, times):
        raise NotImplementedError


def test_the_adjoint_reaches_the_spreads_the_recovery_and_the_rate():
    """Of a four-year par spread, against differences of a bootstrap by quadrature."""

    def reference(x):
        return par_spread(sorted(MATURITIES), bootstrapped(x[:3], *x[3:]), 4, *x[3:])

    recovery, rate = constant(0.35), constant(0.04)
    terms = CdsTerms(FlatRate(rate), [], 1)
    curve = hazard_curve(CdsQuotes(maturities=MATURITIES, cds_spreads=SPREADS), recovery, terms)
    legs = terms.legs(curve, 4.0)
    spread = (1 - recovery) * legs.default_payment / legs.annuity
    found = np.hstack([jacobian(spread, source)[0] for source in (curve.inputs, recovery, rate)])
    point = np.array([*SPREADS, 0.35, 0.04])
    slopes = [(reference(point + h) - reference(point - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert found == pytest.approx(slopes, rel=1e-5)


def test_survival_has_an_adjoint_to_each_hazard_in_the_order_given():
    given = PiecewiseHazard(times=[2, 0.5], hazards=[0.1, 0.02])
    curve = hazard_curve(given, 0.4, CdsTerms.at_rate(0.0, 4))
    survival = curve.survival(np.array([0.25, 3.0]))
    truths = np.exp([-0.25 * 0.02, -0.5 * 0.02 - 2.5 * 0.1])
    assert survival.value[:, 0] == pytest.approx(truths, rel=1e-14)
    slopes = -truths[:, None] * [[0, 0.25], [2.5, 0.5]]
    assert jacobian(survival, curve.inputs) == pytest.approx(slopes, rel=1e-14)
