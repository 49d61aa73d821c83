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
    surprises = paths.price_martingales(times)
    return [] if surprises is None else [Martingale(pick(weights @ surprises), constant(0.0))]


def european_martingale(
    paths: EquityPaths,
    times: Floats,
    pick: DateSelector,
    terms: tuple[float, float, int],
    *,
    is_floor: bool,
) -> list[Martingale]:
    """The European option with the `terms` sign, strike and asset that expires on the last date."""
    if not (paths.process.is_lognormal and paths.setup.scheme.lognormal):
        return []
    sign, strike, asset = terms
    discount, maturity = paths.deflators(times[-1:])[0], float(times[-1])
    law = paths.price_distribution(times, maturity, asset)
    picked = LognormalPrice(pick(law.forward), pick(law.variance), law.shift)
    today = (
        paths.given(price_name(asset), paths.spots[asset])
        .price_distribution(np.zeros(1), maturity, asset)
        .option(sign, strike)[0]
    )
    return [Martingale(discount * picked.option(sign, strike), discount * today, is_floor)]
