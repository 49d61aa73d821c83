"""The zero-coupon bond."""

from typing import Any, ClassVar, Literal

import numpy as np

from mcrisk.market.base import CashFlows, Control, Model, Product
from mcrisk.market.linear import LinearFlows
from mcrisk.market.rates import DiscountMarket, RateMarket, RateModel
from mcrisk.market.timeline import LastLeg, Timeline
from mcrisk.schema.errors import within
from mcrisk.schema.fields import Time


class ZeroCouponBond(Product[DiscountMarket[Any]]):
    """Pays its notional at maturity."""

    needs: ClassVar = DiscountMarket

    type: Literal["zero_coupon_bond"]
    maturity: Time
    """Years or a date."""
    notional: float = 1.0
    """The amount paid."""

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, RateModel)
        with within("maturity"):
            model.check_dates(self.maturity)

    @property
    def _leg(self) -> LastLeg:
        return LastLeg(0.0, self.maturity)

    def timeline(self) -> Timeline:
        return Timeline(legs=[self._leg])

    @property
    def last_payment(self) -> float:
        return self.maturity

    def linear_flows(self) -> LinearFlows:
        return LinearFlows(np.array([self.maturity]), np.array([self.notional]))

    def cash_flows(self, market: DiscountMarket[Any]) -> list[CashFlows]:
        time = market.conditioning_time(self._leg)
        if time is None:
            return [CashFlows.single(self.maturity, self.notional)]
        assert isinstance(market, RateMarket)
        market.conditioned = True
        return [
            CashFlows.single(time, self.notional * market.bonds(time, np.array([self.maturity]))[0])
        ]

    def controls(self, market: DiscountMarket[Any]) -> list[Control]:
        # The bond is there for `weighted`; a regression drops a control that is the product.
        (flows,) = self.cash_flows(market)
        itself = market.bond_control(flows, np.array([self.maturity]), np.array([self.notional]))
        return market.drift_controls(self.maturity) + itself
