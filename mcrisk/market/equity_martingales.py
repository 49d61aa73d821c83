"""Martingales that every equity model can offer to an option with early exercise."""

from typing import Any

import numpy as np

from mcrisk.graph import constant
from mcrisk.market.equity import EquityMarket
from mcrisk.market.exercisable import Martingale, Pick
from mcrisk.market.terminal import Lognormal
from mcrisk.numerics.arrays import Floats


def asset_martingale(
    market: EquityMarket[Any], times: Floats, weights: Floats, pick: Pick
) -> list[Martingale]:
    surprises = market.surprises(times)
    return [] if surprises is None else [Martingale(pick(weights @ surprises), constant(0.0))]


def european_martingale(
    market: EquityMarket[Any],
    times: Floats,
    pick: Pick,
    terms: tuple[float, float, int],
    *,
    is_floor: bool,
) -> list[Martingale]:
    """The European option with the `terms` sign, strike and asset that expires on the last date."""
    if not (market.is_lognormal and market.setup.scheme.lognormal):
        return []
    sign, strike, asset = terms
    discount, maturity = market.deflators(times[-1:])[0], float(times[-1])
    law = market.law_at(times, maturity, asset)
    picked = Lognormal(pick(law.forward), pick(law.variance), law.shift)
    today = market.law_at(np.zeros(1), maturity, asset, market.spots[asset]).option(sign, strike)[0]
    return [Martingale(discount * picked.option(sign, strike), discount * today, is_floor)]
