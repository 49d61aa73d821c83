"""Each shipped script against a closed form, or a simulation of its term sheet in plain NumPy."""

import numpy as np
import pytest
from scipy import stats

import mcrisk
from mcrisk.examples import examples
from tests.models.catalogue import black
from tests.support.pricing import assert_price, codes
from tests.support.scripts import lognormal_paths

SHIPPED = {n[7:]: r for n, r in examples("price").items() if n.startswith("script_")}
PATHS = 200_000


def prices(model, dates, maturity):
    times = maturity * np.arange(1, dates + 1) / dates
    carry = model["rate"] - model["dividend_yield"]
    paths = lognormal_paths(times, PATHS, 0, model["spot"], model["volatility"], carry)
    return paths, np.exp(-model["rate"] * times)[:, None]


def before(event):
    """Whether it has not happened on any earlier date."""
    return event.cumsum(axis=0) - event == 0


def autocallable(model):
    count, step, volatilities = 20_000, 1 / 252, np.array([[0.25], [0.3]])
    generator, logs = np.random.default_rng(0), np.log([[1.0], [0.96]]) + np.zeros(count)
    alive, knocked_in, value = np.ones(count, bool), np.zeros(count, bool), np.zeros(count)
    barriers = {3: 1.0, 4: 0.975, 5: 0.95, 6: 0.925, 7: 0.9, 8: 0.875}
    for day in range(1, 505):
        normals = [[1, 0], [0.6, 0.8]] @ generator.standard_normal((2, count))
        logs += (0.03 - volatilities**2 / 2) * step + volatilities * step**0.5 * normals
        worst, discount = np.exp(logs.min(axis=0)), np.exp(-0.03 * day * step)
        knocked_in |= worst < 0.6
        if day % 63 == 0:
            called = worst >= barriers.get(day // 63, np.inf)
            value += discount * alive * (25 * (worst >= 0.7) + 1000 * called)
            alive &= ~called
    return value + discount * alive * 1000 * np.where(knocked_in, np.minimum(worst, 1), 1)


def cliquet(model):
    paths, discounts = prices(model, 12, 1)
    returns = np.expm1(np.diff(np.log(paths), axis=0, prepend=np.log(100)))
    return 1000 * discounts[-1] * returns.clip(-0.02, 0.03).sum(axis=0).clip(0)


def tarf(model):
    paths, discounts = prices(model, 12, 1)
    gains = (paths - 1.08).clip(0).cumsum(axis=0)
    paid = np.diff(gains.clip(0, 0.2), axis=0, prepend=0) - 2 * (1.08 - paths).clip(0)
    return 1e6 * (discounts * paid * before(gains >= 0.2)).sum(axis=0)


def accumulator(model):
    paths, discounts = prices(model, 52, 1)
    ends = np.where((paths >= 110).any(axis=0), (paths >= 110).argmax(axis=0), 51)
    weeks = np.arange(52)[:, None]
    settled = np.minimum(weeks // 4 * 4 + 3, ends)
    margins = np.take_along_axis(discounts * (paths - 88), settled, axis=0)
    return (np.where(paths < 88, 200, 100) * (weeks <= ends) * margins).sum(axis=0)


def double_no_touch(model):
    paths, discounts = prices(model, 63, 0.25)
    return 1000 * discounts[-1] * ((paths > 1.03) & (paths < 1.18)).all(axis=0)


def range_accrual():
    times = np.arange(1, 53) / 52
    distribution = stats.lognorm(
        0.25 * times**0.5, scale=100 * np.exp((0.03 - 0.25**2 / 2) * times)
    )
    paid_at = (np.arange(52) // 13 + 1) / 4
    return 20 / 13 * (distribution.cdf(115) - distribution.cdf(90)) @ np.exp(-0.04 * paid_at), 0


def forward_start():
    call = black(1, np.exp(0.03 * 0.75), 1.05, 0.25**2 * 0.75)
    return 100 * np.exp(0.03 * 0.25 - 0.04) * call, 0


def variance_swap():
    """Daily sampling adds about 0.2 to the continuous value (Broadie and Jain, 2008)."""
    mean_variance = 0.06 - 0.02 * -np.expm1(-0.75) / 0.75
    return 1e4 * np.exp(-0.02) * (mean_variance - 0.04), 0.4


SIMULATED = {f.__name__: f for f in (autocallable, cliquet, tarf, accumulator, double_no_touch)}
EXACT = {f.__name__: f for f in (range_accrual, forward_start, variance_swap)}


def test_every_example_has_a_reference():
    assert SHIPPED.keys() == SIMULATED.keys() | EXACT.keys()


@pytest.mark.parametrize("name", SHIPPED)
def test_an_example_has_its_term_sheets_value(name):
    job = mcrisk.run("price", SHIPPED[name])
    if name in EXACT:
        truth, allowance = EXACT[name]()
    else:
        values = SIMULATED[name](SHIPPED[name]["model"])
        truth, allowance = values.mean(), 4 * stats.sem(values)
    assert_price(job, truth, allowance, precision=0.02)
    assert not codes(job)
