"""An American or Bermudan option's value in scenarios of its asset's price, on a lattice."""

import math

import numpy as np

from mcrisk.analytic.black import black
from mcrisk.graph import constant
from mcrisk.marketdata.curves import fixed_rate_integral
from mcrisk.models.black_scholes import BlackScholes
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS
from mcrisk.products.european import Vanilla
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.timeline import positions, time_grid
from mcrisk.valuation.future_values.value_curve import Revaluation
from mcrisk.valuation.lattice import backward_induction

_STEPS = 32
_REFINEMENTS = (2, 4, 8)
"""Each of those steps is cut into this many, so that a near exercise date has several too. The
error falls as the steps do, so two lattices extrapolate it away. The third measures the rest."""
_LEVELS_PER_ROOT = 50
"""On each side, per root of the refinement: the levels' error falls with their square."""
_REACH = 6.0
"""Of the levels, in standard deviations of the log price at the maturity."""
_CROWDING = 2.5
"""The levels are evenly spaced in asinh, from 0 to this: six times as close at the middle."""
_DEVIATION_RANGE = (1e-6, 5.0)
"""Keeps the levels apart, and the highest finite."""


def lattice_values(option: Vanilla, model: BlackScholes, horizon: float) -> Revaluation:
    """The option's value at the horizon. If it can be exercised by then, that is at the horizon's
    price, where it is worth more than keeping it."""

    def revalue(growths: Floats) -> Floats:
        rough, best = _values(option, model, horizon, growths)
        return np.array([best, best - rough])

    return revalue


def _values(option: Vanilla, model: BlackScholes, start: float, growths: Floats) -> Floats:
    """`[2, growth]`: the values at a time, by the coarser two lattices and by the finer two."""
    spots, sign = model.spot * growths, SIGNS[option.option]
    payoffs = np.maximum(sign * (spots - option.strike), 0.0)
    if option.maturity - start <= SAME_TIME:
        return np.array([payoffs, payoffs])
    dates, can_exercise = None, True
    if option.exercise != "american":
        times = option.bermudan_dates(option.maturity).times
        dates, is_past = times[times > start + SAME_TIME] - start, times <= start + SAME_TIME
        can_exercise = bool((is_past & ((times > SAME_TIME) | (start == 0))).any())
    # A value is homogeneous in the spot and the strike, so each spot is one strike on one lattice.
    found = np.array(
        [_held(option, model, start, dates, option.strike / spots, n) for n in _REFINEMENTS]
    )
    values = spots * (2.0 * found[1:] - found[:-1])
    return np.maximum(values, payoffs * can_exercise)


def _held(
    option: Vanilla,
    model: BlackScholes,
    start: float,
    dates: Floats | None,
    strikes: Floats,
    refinement: int,
) -> Floats:
    """`[strike]`: the value on a price of 1, with exercise on `dates` after the start, or always.

    The lattice gives what early exercise adds to Black's formula, so most of its error cancels.
    """
    assert isinstance(model.volatility, float)
    years, sign, rate = (
        option.maturity - start,
        SIGNS[option.option],
        fixed_rate_integral(model.rate),
    )
    times = time_grid([years] if dates is None else dates, years / _STEPS, refinement)
    discounts = np.exp((rate(np.array([start])) - rate(start + times)).value)
    is_date: Floats = np.ones(len(times))
    if dates is not None:
        is_date = np.isin(np.arange(len(times)), positions(times, dates)).astype(np.float64)
    variances = model.volatility**2 * np.diff(times)
    count = round(_LEVELS_PER_ROOT * math.sqrt(refinement))
    reach = _REACH * np.clip(math.sqrt(variances.sum()), *_DEVIATION_RANGE)
    spread = np.sinh(np.linspace(-_CROWDING, _CROWDING, 2 * count + 1)) / math.sinh(_CROWDING)
    levels = np.exp(reach * spread)

    # Black's formula takes the last step, which smooths the payoff's kink.
    last = black(sign, constant(levels[:, None]), discounts[-1] * strikes, variances[-1]).value
    exercised = sign * (levels[:, None] - discounts[-2] * strikes) * is_date[-2]
    both = backward_induction(
        levels,
        constant(variances[:-1, None]),
        constant(is_date[:-2]),
        constant((discounts * is_date)[:-2]),
        constant(np.hstack([np.maximum(last, exercised), last])),
        np.repeat([sign, 0.0], len(strikes)),
        np.tile(strikes, 2),
    ).value
    european = black(sign, constant(1.0), discounts[-1] * strikes, variances.sum()).value
    return european + both[: len(strikes)] - both[len(strikes) :]
