"""Options on several assets at once."""

import itertools
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, exceeds, greatest, least, stop_gradient, where
from mcrisk.numerics.arrays import Floats
from mcrisk.products.equity import SIGNS, EquityOption
from mcrisk.schema import limits
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_controls import (
    WeightedPrices,
    forward_control,
    geometric_control,
    vanilla_control,
)
from mcrisk.simulation.equity_martingales import asset_martingale, european_martingale
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.exercisable import DateSelector, Martingale
from mcrisk.simulation.model import Model
from mcrisk.simulation.timeline import Timeline

_MAX_SINGLE_ASSET_CONTROLS = 8
"""A rainbow's controls are options on this many assets; more would be overfitted by the pilot."""
_MAX_STATE_PRICES = 4
"""An exercise rule sees this many prices beside the underlying, which keeps its basis small."""


class _MultiAssetOption(EquityOption):
    """An option on a function of all the prices at one time."""

    def timeline(self) -> Timeline:
        return Timeline([self.maturity])

    def payoff(self, paths: EquityPaths) -> Node:
        return self.exercise_values(self.underlying(paths.price_table(self.maturity)))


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

    def convex_weights(self, assets: int) -> Floats:
        return np.array(self.weights)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        holdings = WeightedPrices.of(np.arange(len(self.weights)), self.maturity, self.weights)
        value = self.underlying(paths.price_table(self.maturity))
        geometric = geometric_control(paths, SIGNS[self.option], self.strike, holdings)
        return forward_control(paths, value, holdings) + geometric

    def exercise_state(self, paths: EquityPaths, times: Floats) -> list[Node]:
        """The basket, and the prices of its largest holdings."""
        largest = np.argsort(-np.abs(np.array(self.weights) * paths.spots.value), kind="stable")
        assets = largest[: min(len(largest) - 1, _MAX_STATE_PRICES)].tolist()
        return super().exercise_state(paths, times) + [
            paths.prices(times, asset) for asset in assets
        ]

    def martingales(
        self, paths: EquityPaths, times: Floats, pick: DateSelector
    ) -> list[Martingale]:
        return asset_martingale(paths, times, np.array(self.weights), pick)

    def maturity_controls(self, paths: EquityPaths) -> list[ControlVariate]:
        return self.controls(paths)


class Rainbow(_MultiAssetOption):
    """An option on the highest or the lowest of the prices."""

    type: Literal["rainbow"]
    of: Literal["best", "worst"]
    """The highest or the lowest of the prices."""

    def underlying(self, prices: Node) -> Node:
        return greatest(prices) if self.of == "best" else least(prices)

    def convex_weights(self, assets: int) -> Floats | None:
        return np.ones(assets) if (self.option == "call") == (self.of == "best") else None

    def _leading_assets(self, paths: EquityPaths) -> list[int]:
        """The assets that are likeliest to end as the best or the worst, by today's prices."""
        spots = paths.spots.value
        order = np.argsort(-spots if self.of == "best" else spots, kind="stable")
        return order[:_MAX_SINGLE_ASSET_CONTROLS].tolist()

    def exercise_state(self, paths: EquityPaths, times: Floats) -> list[Node]:
        """The best (or worst) price, the gaps between the next ones in order and, if the assets
        differ, which one leads."""
        side = 1.0 if self.of == "best" else -1.0
        signed = side * paths.price_table(times)
        ranked = [greatest(signed)]
        for _ in range(min(len(signed) - 1, _MAX_STATE_PRICES)):
            is_behind = stop_gradient(exceeds(ranked[-1], signed))
            ranked.append(greatest(where(is_behind, signed, least(signed))))
        gaps = [ahead - behind for ahead, behind in itertools.pairwise(ranked)]
        if any(ranks := paths.model.asset_ranks):  # third: the basis crosses it with the first two
            is_behind = stop_gradient(exceeds(ranked[0], signed))
            gaps.insert(1, greatest(where(is_behind, 0.0, np.c_[ranks])))
        return [side * ranked[0], *gaps, *paths.volatility_state(times)]

    def martingales(
        self, paths: EquityPaths, times: Floats, pick: DateSelector
    ) -> list[Martingale]:
        sign, is_floor = SIGNS[self.option], (self.option == "call") == (self.of == "best")
        europeans = [
            martingale
            for asset in reversed(self._leading_assets(paths))
            for martingale in european_martingale(
                paths, times, pick, (sign, self.strike, asset), is_floor=is_floor
            )
        ]
        return europeans or asset_martingale(paths, times, np.ones(len(paths.spots)), pick)

    def controls(self, paths: EquityPaths) -> list[ControlVariate]:
        controls: list[ControlVariate] = []
        for asset in self._leading_assets(paths):
            price = paths.price(self.maturity, asset)
            controls += forward_control(paths, price, WeightedPrices.of(asset, self.maturity))
            controls += vanilla_control(
                paths, SIGNS[self.option], self.strike, self.maturity, asset
            )
        return controls
