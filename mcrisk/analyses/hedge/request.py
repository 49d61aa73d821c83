"""The `hedge` request and its result."""

from functools import cached_property
from typing import Annotated

from pydantic import Field

from mcrisk.analyses.hedge.hedged_portfolio import HedgedPortfolio
from mcrisk.analyses.hedge.ratios import Strategy
from mcrisk.analyses.price.request import ProductRequest
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import WHOLE
from mcrisk.schema.record import Record

_MAX_TRADES = 100  # each may need a regression of its own


class HedgeRequest(ProductRequest):
    """The discounted result of selling a product at the model's price and hedging it."""

    rebalances: Annotated[int, Field(ge=1, le=2000), WHOLE]
    """How often the hedge is set: today, then at even intervals up to the last maturity."""
    strategy: Strategy = "delta"
    """`minimum_variance` holds the shares that leave the least variance over the next period."""

    @cached_property
    def pricer(self) -> HedgedPortfolio:
        return HedgedPortfolio(self.model, self.product, self.rebalances, self.strategy)

    def check_inputs(self) -> None:
        if len(self.pricer.positions) > _MAX_TRADES:
            raise Refusal(f"a hedge is limited to {_MAX_TRADES} trades", "product", "trades")
        super().check_inputs()


class HedgeResult(Record):
    """The distribution of the hedged seller's discounted profit."""

    error_std: Estimate
    """The standard deviation of the result, in the unit of the payoff."""
    mean_error: Estimate
    """The mean result; a profit is positive."""
    hedge_ratio: Estimate
    """The shares bought today."""
    premium: Estimate
    """The price received today."""
    histogram: Histogram
    """Of the discounted result, in the unit of the payoff."""
