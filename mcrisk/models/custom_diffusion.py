"""A one-factor diffusion whose drift and volatility the user writes."""

from functools import cached_property, lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.graph import (
    Node,
    absolute,
    broadcast,
    constant,
    kink,
    log,
    maximum,
    minimum,
    where,
)
from mcrisk.models.carry import CarryModel, CarryProcess
from mcrisk.models.custom_coefficients import Coefficients, Point
from mcrisk.models.diffusion import DIFFUSION_SCHEMES
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.scripting.syntax import Text
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import Timeline, positions

_EULER, _, _WEAK_ORDER_2 = DIFFUSION_SCHEMES
_SHIFT_DEVIATIONS = 50.0  # so far below its mean that no path goes, and a step is all but normal
_LARGEST_LOG_DEVIATION = 1.0  # of one step; it has no bound near 0
_TINY = 1e-150

_coefficients = lru_cache(maxsize=64)(Coefficients)


class DiffusionProcess(CarryProcess["Diffusion"]):
    """The steps of the user's diffusion. Its means come from the same steps with no volatility,
    which is exact when the drift is linear in x."""

    @cached_property
    def _scale(self) -> Node:
        """What vega's move multiplies the volatility by."""
        return 1.0 + self.parameters.move("vega") / self.model.volatility_level()

    def _simulate(self) -> Node:
        if not len(self.step_lengths):
            return self.spots[:, None]
        model, spot = self.model, self.spots[0]
        return model.coefficients.paths(self.scheme, spot, self._scale, self.normals, self.times)[
            None
        ]

    @cached_property
    def _mean_path(self) -> tuple[Node, Node]:
        return self.model.coefficients.mean_path(self.scheme, self.spots[0], self.times)

    def approximate_forwards(self, times: Floats) -> Node:
        return self._mean_path[0][None, positions(self.times, times)]

    def forwards(self, times: Floats) -> Node | None:
        is_exact = self.model.coefficients.has_linear_drift
        return self.approximate_forwards(times) if is_exact else None

    def growth(self, times: Floats) -> Node:
        return self._mean_path[1][None, positions(self.times, times)]

    @cached_property
    def step_carry(self) -> Node:
        growth = self.growth(self.times)
        return log(growth[:, 1:] / growth[:, :-1])

    def expected_price(self, price: Node, asset: int, times: Floats) -> Node:
        return self.model.coefficients.drifted(self.scheme, price[None], times)[0]

    @cached_property
    def _extent(self) -> tuple[float, float]:
        """With no bump: the largest size of x's mean, and roughly its last standard deviation."""
        coefficients, times = self.model.coefficients, self.grid.unmoved_times
        means, _ = coefficients.mean_path(self.scheme, constant(self.model.spot), times)
        deviations = coefficients.volatilities(means[:-1], times).value * np.sqrt(np.diff(times))
        return float(np.nanmax(np.abs(means.value))), float(np.nansum(deviations**2) ** 0.5)

    @cached_property
    def shift(self) -> Node:
        """Barriers and conditional Monte Carlo work on the log of x plus this."""
        size, deviation = self._extent
        is_positive = self.model.stays_positive(self.grid.unmoved_times)
        return constant(0.0 if is_positive else 2.0 * size + _SHIFT_DEVIATIONS * deviation or 1.0)

    @property
    def jump_width_scale(self) -> float:
        size = max(abs(self.model.spot), self._extent[1], _TINY)
        return 1.0 + float(self.shift.value) / size

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        prices = broadcast(prices, (1, len(times) - 1))
        sizes = absolute(self.model.coefficients.volatilities(prices[0], times))
        sizes = where(
            kink(sizes, 0.0), sizes, 0.0
        )  # a fault is left to the paths, which tell where
        deviations = sizes * (self._scale * np.sqrt(np.diff(times)))
        return minimum(deviations / maximum(prices + self.shift, _TINY), _LARGEST_LOG_DEVIATION)

    @cached_property
    def _proxy_deviations(self) -> Node:
        deviations = self.local_deviations(self._mean_path[0][:-1], self.times)
        return where(kink(deviations, 0.0), deviations, 0.0)

    def proxy_deviations(self) -> Node:
        return self._proxy_deviations


class Diffusion(CarryModel):
    """dx = drift·dt + volatility·dW. Products take x as the price, and `rate` only discounts."""

    schemes: ClassVar = DIFFUSION_SCHEMES
    process_type: ClassVar = DiffusionProcess
    greek_fields: ClassVar = {"delta": ("spot",), "vega": (), "rho": ("rate",)}
    has_known_growth: ClassVar = False

    type: Literal["diffusion"]
    spot: Annotated[float, Field(ge=-1e120, le=1e120)]
    """x today. It may be 0 or negative."""
    drift: Text
    """An expression in `x` and `time`, such as "0.04 * x"."""
    volatility: Text
    """An expression in `x` and `time`, in the unit of x: a lognormal 20% is "0.2 * x"."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.coefficients
        return self

    @property
    def coefficients(self) -> Coefficients:
        return _coefficients(self.drift, self.volatility)

    @property
    def _today(self) -> Point:
        return self.coefficients.today(self.spot)

    def stays_positive(self, times: Floats) -> bool:
        """Whether x starts above 0, and cannot cross it at any of these times."""
        return self.spot > 0 and self.coefficients.cannot_cross_zero(times)

    @property
    def reversion_speed(self) -> float:
        return float(np.nan_to_num(max(-self._today.drift_slope, 0.0), posinf=0.0))

    def volatility_level(self) -> float:
        """Today's volatility, as a share of x if that stays positive; 1 if it is 0."""
        unit = self.spot if self.stays_positive(np.zeros(1)) else 1.0
        level = abs(self._today.volatility) / unit
        return level if 0 < level < np.inf else 1.0

    def scheme(self, name: str | None) -> Scheme:
        """Order 2 is the default only for polynomials: a root's derivatives have no bound."""
        default = _WEAK_ORDER_2 if self.coefficients.are_polynomials else _EULER
        return super().scheme(name or default.name)

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        """The mean is known on the grid only, so the grid holds each final interval's end."""
        return np.append(dates, [interval.end for interval in timeline.final_intervals])

    def without_derivative(self) -> dict[str, str]:
        return dict.fromkeys(("drift", "volatility"), "it is an expression and not a number")

    def require_continuous_paths(self) -> None:
        if self.coefficients.jumps:
            raise Refusal(
                "a condition on x in the drift or the volatility makes the paths jump as the model "
                "moves. Use finite_difference with wide bumps, or write it with min and max",
                "method",
            )

    def why_no_forwards(self) -> Refusal:
        return Refusal("must be linear in x for a hedge, which needs x's mean", "model", "drift")
