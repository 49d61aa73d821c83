"""Fields that equity products share."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

from mcrisk.graph import Node
from mcrisk.market.base import CashFlows, Model, Product
from mcrisk.market.equity import EquityMarket, EquityModel
from mcrisk.market.timeline import LastLeg
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import Index, Time

Equities = EquityMarket[Any]
Option = Literal["call", "put"]
SIGNS = {"call": 1.0, "put": -1.0}


class EquityProduct(Product[Equities]):
    """A product that pays once, at its maturity."""

    needs: ClassVar = EquityMarket

    maturity: Time
    """Years or a date; 0 is today."""

    @abstractmethod
    def payoff(self, market: Equities) -> Node: ...

    def cash_flows(self, market: Equities) -> list[CashFlows]:
        return [CashFlows.single(self.maturity, self.payoff(market))]

    def leg_after(self, time: float = 0.0) -> LastLeg:
        return LastLeg(time, self.maturity)


class OneAssetProduct(EquityProduct):
    asset: Index = 0
    """Which of the model's assets, counted from 0."""

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, EquityModel)
        if self.asset >= model.assets:
            raise Refusal(f"the model's assets are numbered 0 to {model.assets - 1}", "asset")
