"""Discounting and growth for the equity models, whose rates are not random."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, TypeVar

from mcrisk.graph import Node, exp
from mcrisk.marketdata.curves import Integral, Rate, curve_knots, rate_integral
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import Spot
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.equity_process import EquityProcess

_ONE_DAY = 1.001 / 365  # in years, with room for rounding


class CarryModel(EquityModel):
    """An equity model whose interest rates are known today."""

    paths_type: ClassVar = EquityPaths

    rate: Rate
    """A continuously compounded decimal, or a curve."""

    def knots(self) -> Sequence[float]:
        return curve_knots(self.rate)

    def zero_curve(self) -> Rate:
        return self.rate


class SpotModel(CarryModel):
    """A model of one asset, with a spot price and a dividend yield."""

    greek_fields: ClassVar = {"delta": ("spot",), "vega": ("volatility",), "rho": ("rate",)}

    spot: Spot
    """Today's price."""
    dividend_yield: Rate = 0.0
    """A continuously compounded decimal, or a curve, as `rate` may be."""

    def knots(self) -> Sequence[float]:
        return curve_knots(self.rate, self.dividend_yield)

    def exercise_knots(self) -> Sequence[float]:
        """Also both ends of each day that has a yield of its own: it stands for a cash dividend."""
        pieces = pairwise([0.0, *curve_knots(self.dividend_yield)])
        days = [end for piece in pieces if piece[1] - piece[0] < _ONE_DAY for end in piece]
        return sorted({*super().exercise_knots(), *days})


CarryModelType = TypeVar("CarryModelType", bound=CarryModel)


class CarryProcess(EquityProcess[CarryModelType]):
    """A process whose prices grow at the rate less a yield. The spot and the yield are those of
    a `SpotModel` unless a subclass says otherwise."""

    @cached_property
    def spots(self) -> Node:
        return self.parameters.get("spot")[None]

    def _yield_integrals(self, times: Floats) -> Node:
        """`[asset, time]`: ∫₀ᵗ q."""
        return self._yield(times)[None]

    @cached_property
    def _yield(self) -> Integral:
        place = ("dividend_yield",)
        return rate_integral(self.parameters.field(*place), self.parameters, place)

    @cached_property
    def _rate(self) -> Integral:
        return rate_integral(self.model.rate, self.parameters)

    def deflators(self, times: Floats) -> Node:
        return exp(-self._since_start(self._rate, times))

    def _since_start(self, integral: Callable[[Floats], Node], times: Floats) -> Node:
        """An integral over time, taken from the start of the paths, which theta's bump moves."""
        if not self.grid.setup.elapsed:
            return integral(times)
        return integral(self.grid.with_start(times)) - integral(self.times[:1])

    def growth(self, times: Floats) -> Node:
        return exp(self._since_start(lambda t: self._rate(t) - self._yield_integrals(t), times))

    @cached_property
    def step_carry(self) -> Node:
        yields = self._yield_integrals(self.times)
        return self._rate.increments(self.times) - (yields[:, 1:] - yields[:, :-1])
