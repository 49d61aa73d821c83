"""Martingales that every equity model can offer to an option with early exercise."""

import numpy as np

from mcrisk.graph import constant
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.equity import EquityPaths, price_name
from mcrisk.simulation.exercisable import DateSelector, Martingale
from mcrisk.simulation.terminal import LognormalPrice


def asset_martingale(
    paths: EquityPaths, times: Floats, weights: Floats, pick: DateSelector
) -> list[Martingale]:
    """A weighted sum of the assets' prices less their forwards, if those are known exactly."""
    martingales = paths.price_martingales(times)
    return [] if martingales is None else [Martingale(pick(weights @ martingales), constant(0.0))]


def european_martingale(
    paths: EquityPaths,
    times: Floats,
    pick: DateSelector,
    terms: tuple[float, float, int],
    *,
    is_floor: bool,
) -> list[Martingale]:
    """The discounted value of a European option that expires on the last date, if the model has a
    formula for it. `terms` are its sign (1 for a call), strike and asset."""
    sign, strike, asset = terms
    discount, maturity = paths.deflators(times[-1:])[0], float(times[-1])
    if not (paths.process.is_lognormal and paths.setup.scheme.lognormal):
        near = paths.process.vanilla_martingale(sign, strike, times, pick)
        return [Martingale(discount * near[0], discount * near[1], is_option=True)] if near else []
    terminal = paths.price_distribution(times, maturity, asset)
    picked = LognormalPrice(pick(terminal.forward), pick(terminal.variance), terminal.shift)
    today = (
        paths.given(price_name(asset), paths.spots[asset])
        .price_distribution(np.zeros(1), maturity, asset)
        .option(sign, strike)[0]
    )
    value = discount * picked.option(sign, strike)
    return [Martingale(value, discount * today, is_option=True, is_floor=is_floor)]
