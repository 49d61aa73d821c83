"""The zero-coupon bond."""

from typing import Any, ClassVar, Literal

import numpy as np

from mcrisk.schema.errors import within
from mcrisk.schema.fields import Time
from mcrisk.simulation.cash_flows import CashFlows, ControlVariate
from mcrisk.simulation.linear import LinearFlows
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import Product
from mcrisk.simulation.rates import DiscountPaths, RateModel, RatePaths
from mcrisk.simulation.timeline import FinalInterval, Timeline


class ZeroCouponBond(Product[DiscountPaths[Any]]):
    """Pays its notional at maturity."""

    needs: ClassVar = DiscountPaths

    type: Literal["zero_coupon_bond"]
    maturity: Time
    """Years or a date."""
    notional: float = 1.0
    """The amount paid."""

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, RateModel)
        with within("maturity"):
            model.check_horizon(self.maturity)

    @property
    def _final_interval(self) -> FinalInterval:
        return FinalInterval(0.0, self.maturity)

    def timeline(self) -> Timeline:
        return Timeline(final_intervals=[self._final_interval])

    @property
    def last_payment(self) -> float:
        return self.maturity

    def linear_flows(self) -> LinearFlows:
        return LinearFlows(np.array([self.maturity]), np.array([self.notional]))

    def cash_flows(self, paths: DiscountPaths[Any]) -> list[CashFlows]:
        """The notional at maturity or, under conditional Monte Carlo, its value at an earlier
        date."""
        time = paths.grid.conditioning_time(self._final_interval)
        if time is None:
            return [CashFlows.single(self.maturity, self.notional)]
        assert isinstance(paths, RatePaths)
        paths.conditioned = True
        return [
            CashFlows.single(time, self.notional * paths.bonds(time, np.array([self.maturity]))[0])
        ]

    def controls(self, paths: DiscountPaths[Any]) -> list[ControlVariate]:
        # The bond is there for `weighted`; a regression drops a control that is the product.
        (flows,) = self.cash_flows(paths)
        itself = paths.bond_control(flows, np.array([self.maturity]), np.array([self.notional]))
        return paths.drift_controls(self.maturity) + itself
