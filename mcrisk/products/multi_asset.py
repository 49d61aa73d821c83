"""Options on several assets at once."""

import itertools
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, exceeds, greatest, least, where
from mcrisk.market.base import Control, Model
from mcrisk.market.equity import EquityModel
from mcrisk.market.equity_controls import (
    Holdings,
    forward_control,
    geometric_control,
    vanilla_control,
)
from mcrisk.market.equity_martingales import asset_martingale, european_martingale
from mcrisk.market.exercisable import Martingale, Pick
from mcrisk.market.timeline import Timeline
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, Equities, EquityOption
from mcrisk.schema import limits

_MOST_SINGLE_ASSET_CONTROLS = 8
_MOST_STATE_PRICES = 4


class _MultiAssetOption(EquityOption):
    def timeline(self) -> Timeline:
        return Timeline([self.maturity])

    def payoff(self, market: Equities) -> Node:
        return self._paid(self.underlying(market.all_prices(self.maturity)))


class Basket(_MultiAssetOption):
    """An option on a weighted sum of the prices."""

    type: Literal["basket"]
    weights: Annotated[list[float], Field(max_length=limits.ASSETS)]
    """Units of each asset. Negative ones make a spread."""

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, EquityModel)
        model.require_one_per_asset(self.weights, "weights")

    def underlying(self, prices: Node) -> Node:
        return np.array(self.weights) @ prices

    def controls(self, market: Equities) -> list[Control]:
        holdings = Holdings.of(np.arange(len(self.weights)), self.maturity, self.weights)
        value = self.underlying(market.all_prices(self.maturity))
        geometric = geometric_control(market, SIGNS[self.option], self.strike, holdings)
        return forward_control(market, value, holdings) + geometric

    def exercise_state(self, market: Equities, times: Floats) -> list[Node]:
        largest = np.argsort(-np.abs(np.array(self.weights) * market.spots.value), kind="stable")
        assets = largest[: min(len(largest) - 1, _MOST_STATE_PRICES)].tolist()
        return super().exercise_state(market, times) + [
            market.prices(times, asset) for asset in assets
        ]

    def martingales(self, market: Equities, times: Floats, pick: Pick) -> list[Martingale]:
        return asset_martingale(market, times, np.array(self.weights), pick)


class Rainbow(_MultiAssetOption):
    """An option on the highest or the lowest of the prices."""

    type: Literal["rainbow"]
    of: Literal["best", "worst"]
    """The highest or the lowest of the prices."""

    def underlying(self, prices: Node) -> Node:
        return greatest(prices) if self.of == "best" else least(prices)

    def _likeliest(self, market: Equities) -> list[int]:
        spots = market.spots.value
        order = np.argsort(-spots if self.of == "best" else spots, kind="stable")
        return order[:_MOST_SINGLE_ASSET_CONTROLS].tolist()

    def exercise_state(self, market: Equities, times: Floats) -> list[Node]:
        """The leading price, the gaps down the order and, if the assets differ, which one leads."""
        side = 1.0 if self.of == "best" else -1.0
        signed = side * market.price_table(times)
        ranked = [greatest(signed)]
        for _ in range(min(len(signed) - 1, _MOST_STATE_PRICES)):
            ranked.append(greatest(where(exceeds(ranked[-1], signed), signed, least(signed))))
        gaps = [ahead - behind for ahead, behind in itertools.pairwise(ranked)]
        if any(ranks := market.model.asset_ranks):  # third, where it is crossed with the first two
            gaps.insert(1, greatest(where(exceeds(ranked[0], signed), 0.0, np.c_[ranks])))
        return [side * ranked[0], *gaps, *market.volatility_state(times)]

    def martingales(self, market: Equities, times: Floats, pick: Pick) -> list[Martingale]:
        sign, is_floor = SIGNS[self.option], (self.option == "call") == (self.of == "best")
        europeans = [
            martingale
            for asset in reversed(self._likeliest(market))
            for martingale in european_martingale(
                market, times, pick, (sign, self.strike, asset), is_floor=is_floor
            )
        ]
        return europeans or asset_martingale(market, times, np.ones(len(market.spots)), pick)

    def controls(self, market: Equities) -> list[Control]:
        controls: list[Control] = []
        for asset in self._likeliest(market):
            price = market.price(self.maturity, asset)
            controls += forward_control(market, price, Holdings.of(asset, self.maturity))
            controls += vanilla_control(
                market, SIGNS[self.option], self.strike, self.maturity, asset
            )
        return controls
