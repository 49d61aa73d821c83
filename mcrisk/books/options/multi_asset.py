"""Baskets, rainbows and autocallables."""

from typing import Any, Self

from pydantic import model_validator

from mcrisk.books.options.european import ExercisableTrade
from mcrisk.books.options.trade import (
    AnyAssetsTrade,
    MultiAssetTrade,
    RemainingLife,
    Schedule,
    trade_in,
)
from mcrisk.products.autocallable import Autocallable
from mcrisk.products.multi_asset import Basket, Rainbow


@trade_in(Basket)
class BasketTrade(ExercisableTrade, MultiAssetTrade):
    """An option on a weighted basket of named underlyings."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        return self.with_one_for_each_underlying("weights")


@trade_in(Rainbow)
class RainbowTrade(ExercisableTrade, MultiAssetTrade):
    """An option on the best or the worst of named underlyings."""


@trade_in(Autocallable)
class AutocallableTrade(AnyAssetsTrade):
    """An autocallable note with dated observations, on one underlying or several."""

    observations: Schedule
    """Dates, or a count spaced evenly from `as_of` to the maturity. The note is taken to have
    outlived those up to `as_of`."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        return self.with_one_for_each_underlying("initial_levels")

    def timed_fields(self, life: RemainingLife) -> dict[str, Any]:
        return {"observations": life.times(self.observations, "observations", with_today=False)}
