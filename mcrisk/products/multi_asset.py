"""Options on several assets at once."""

from abc import abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, greatest, least
from mcrisk.market.base import Control, Model
from mcrisk.market.equity import EquityModel
from mcrisk.market.equity_controls import (
    Holdings,
    forward_control,
    geometric_control,
    vanilla_control,
)
from mcrisk.market.terminal import intrinsic
from mcrisk.market.timeline import Timeline
from mcrisk.products.equity import SIGNS, Equities, EquityProduct, Option
from mcrisk.schema import limits
from mcrisk.schema.errors import Refusal

_MOST_SINGLE_ASSET_CONTROLS = 8


class _MultiAssetOption(EquityProduct):
    option: Option
    strike: float
    """In the unit of the prices."""
    exercise: Literal["european"] = "european"

    @abstractmethod
    def underlying(self, prices: Node) -> Node:
        """What the option is on, from prices whose first axis is the asset."""

    def timeline(self) -> Timeline:
        return Timeline([self.maturity])

    def payoff(self, market: Equities) -> Node:
        underlying = self.underlying(market.all_prices(self.maturity))
        return intrinsic(SIGNS[self.option], underlying, self.strike)


class Basket(_MultiAssetOption):
    """An option on a weighted sum of the prices."""

    type: Literal["basket"]
    weights: Annotated[list[float], Field(max_length=limits.ASSETS)]
    """Units of each asset. Negative ones make a spread."""

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, EquityModel)
        if len(self.weights) != model.assets:
            message = f"has {len(self.weights)} entries, but the model has {model.assets} assets"
            raise Refusal(message, "weights")

    def underlying(self, prices: Node) -> Node:
        return np.array(self.weights) @ prices

    def controls(self, market: Equities) -> list[Control]:
        holdings = Holdings.of(np.arange(len(self.weights)), self.maturity, self.weights)
        value = self.underlying(market.all_prices(self.maturity))
        geometric = geometric_control(market, SIGNS[self.option], self.strike, holdings)
        return forward_control(market, value, holdings) + geometric


class Rainbow(_MultiAssetOption):
    """An option on the highest or the lowest of the prices."""

    type: Literal["rainbow"]
    of: Literal["best", "worst"]

    def underlying(self, prices: Node) -> Node:
        return greatest(prices) if self.of == "best" else least(prices)

    def controls(self, market: Equities) -> list[Control]:
        spots = market.spots.value
        likeliest = np.argsort(-spots if self.of == "best" else spots, kind="stable")
        controls: list[Control] = []
        for asset in likeliest[:_MOST_SINGLE_ASSET_CONTROLS].tolist():
            price = market.price(self.maturity, asset)
            controls += forward_control(market, price, Holdings.of(asset, self.maturity))
            controls += vanilla_control(
                market, SIGNS[self.option], self.strike, self.maturity, asset
            )
        return controls
