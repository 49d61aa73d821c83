"""Black–Scholes with curves, a yield and cash dividends."""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Annotated, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from mcrisk.graph import Node, concatenate, constant, maximum, running_total, scan, stack
from mcrisk.graph.recurrence import Step
from mcrisk.marketdata.curves import (
    Volatility,
    curve_knots,
    step_variances,
)
from mcrisk.models.carry import SpotModel
from mcrisk.models.lognormal import SCHEMES, LognormalProcess
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import within
from mcrisk.schema.fields import SAME_TIME, FutureTime, NonNegative, require_distinct

_NEGLIGIBLE_SHORTFALL = 1e-9  # of a forward: what dividends that cannot be paid may add to it


@cache
def _with_dividends(step: Step) -> Step:
    """A step followed by a cash dividend. Its states are the price after and before the drop."""

    def paying(price: Node, before: Node, dividend: Node, **inputs: Node) -> tuple[Node, Node]:
        grown = step(price, **inputs)
        assert isinstance(grown, Node)
        return maximum(grown - dividend, 0.0), grown

    return paying


Terms = TypeVar("Terms", bound="BlackScholesTerms")


class BlackScholesProcess(LognormalProcess[Terms]):
    """One lognormal price, which drops by each cash dividend."""

    @property
    def pays_dividends(self) -> bool:
        """Whether a cash dividend falls within the paths."""
        return any(
            time <= self.grid.timeline.horizon + SAME_TIME for time in self.model.dividend_times()
        )

    @property
    def is_lognormal(self) -> bool:
        return not self.pays_dividends

    def variances(self, first: int, times: Floats) -> Node:
        return step_variances(self.model.volatility, self.parameters, times)[None]

    def _paid(self, times: Floats, scales: Node) -> Node:
        """The sum of each dividend times its scale, over those paid by each time."""
        dates = np.array(self.model.dividend_times())
        order = np.argsort(dates)
        amounts = stack([self.parameters.get("dividends", i, "amount") for i in range(len(dates))])
        sums = concatenate([[0.0], running_total((amounts * scales)[order])])
        return sums[np.searchsorted(dates[order], times + SAME_TIME, side="right")]

    @cached_property
    def _dividend_paths(self) -> list[Node]:
        paid = self._paid(self.times, constant(1.0))
        dividends = paid[1:] - paid[:-1]
        step, inputs = self._step()
        return scan(_with_dividends(step), [self.spots] * 2, dividend=dividends, **inputs)

    def _simulate(self) -> Node:
        return self._dividend_paths[0] if self.model.dividends else super()._simulate()

    def prices_before_dividends(self) -> Node:
        return (
            self._dividend_paths[1][:, 1:]
            if self.model.dividends
            else super().prices_before_dividends()
        )

    def approximate_forwards(self, times: Floats) -> Node:
        if not self.model.dividends:
            return super().approximate_forwards(times)
        present_values = self._paid(
            times, 1.0 / self.growth(np.array(self.model.dividend_times()))[0]
        )
        return (self.spots[:, None] - present_values) * self.growth(times)

    def forwards(self, times: Floats) -> Node | None:
        """The formula assumes that every dividend is paid in full.

        That fails only if the martingale part of the price falls to the dividends' share of the
        spot, whose chance the reflection principle bounds.
        """
        forwards = self.approximate_forwards(times)
        if not self.pays_dividends:
            return forwards
        last = times[-1:]
        share = 1.0 - forwards.value[0, -1] / (self.model.spot * self.growth(last).value[0, 0])
        variance = float(self.variances(0, np.append(0.0, last)).value[0, 0])
        if share < 1e-15 or (variance == 0 and share < 1):
            return forwards
        distance = -(math.log(share) + 0.5 * variance) / math.sqrt(2.0 * variance + 1e-300)
        return forwards if share * math.erfc(distance) < _NEGLIGIBLE_SHORTFALL else None


class Dividend(Spec):
    """A cash dividend."""

    time: FutureTime
    """The ex-dividend time, in years or as a date."""
    amount: NonNegative
    """Money per share. The price drops by it, never below 0."""


class BlackScholesTerms(SpotModel):
    """The fields that Black–Scholes and Merton's jump diffusion share."""

    schemes: ClassVar = SCHEMES
    has_deterministic_volatility: ClassVar = True

    volatility: Volatility
    """A decimal per √year, or a curve of implied volatilities."""
    dividends: Annotated[list[Dividend], Field(max_length=limits.CURVE_POINTS)] = []
    """Cash dividends, in any order."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        with within("dividends"):
            require_distinct([dividend.time for dividend in self.dividends])
        return self

    def knots(self) -> Sequence[float]:
        return [*super().knots(), *curve_knots(self.volatility)]

    def dividend_times(self) -> Sequence[float]:
        return [dividend.time for dividend in self.dividends]


class BlackScholes(BlackScholesTerms):
    """dS = (r − q)·S dt + σ·S dW, with cash dividends."""

    process_type: ClassVar = BlackScholesProcess

    type: Literal["black_scholes"]
