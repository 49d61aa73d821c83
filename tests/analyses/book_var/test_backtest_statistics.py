"""The backtest's statistics against SciPy's likelihood-ratio tests and Basel's table."""

from datetime import date

import numpy as np
import pytest
from scipy import stats

from mcrisk.analyses.book_var.backtest_statistics import Backtest


def backtest(days, exceptions, level=0.99):
    loss = np.ones(days)  # equal to the VaR, which is no exception
    loss[list(exceptions)] = 2.0
    return Backtest.of([date(2026, 1, 1)] * days, np.ones(days), loss, level)


def test_p_values_are_those_of_g_tests():
    found = backtest(250, [10, 11, 12, 90, 200, 249])
    kupiec = stats.power_divergence([244, 6], [247.5, 2.5], lambda_="log-likelihood")
    pairs = stats.chi2_contingency([[240, 4], [3, 2]], correction=False, lambda_="log-likelihood")
    assert found.exceptions == 6
    assert found.kupiec_p_value == pytest.approx(kupiec.pvalue)
    assert found.christoffersen_p_value == pytest.approx(pairs.pvalue)


def test_the_zones_of_basels_table():
    lights = [backtest(250, range(count)).traffic_light for count in range(12)]
    assert lights == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.parametrize(("days", "exceptions"), [(1, 0), (1, 1), (3, 0), (250, 0), (4, 4)])
def test_days_that_are_all_alike_show_no_dependence(days, exceptions):
    found = backtest(days, range(exceptions))
    assert found.christoffersen_p_value == 1
    chance = 0.01 if exceptions else 0.99
    assert found.kupiec_p_value == pytest.approx(stats.chi2.sf(-2 * days * np.log(chance), 1))
    assert found.traffic_light == ("red" if exceptions else "green")
