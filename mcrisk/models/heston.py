"""Heston's stochastic variance."""

import math
from functools import cache, cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np

from mcrisk.analytic.heston import heston_call
from mcrisk.graph import Node, as_node, exp, log, maximum, scan, smooth_function, sqrt, stack
from mcrisk.graph.recurrence import Step
from mcrisk.marketdata.correlation import Coefficient
from mcrisk.models.carry import CarryProcess, SpotModel, heavy_tail_warning
from mcrisk.models.mean_reversion import SquareRootSteps, decay_integral, square_root_moments
from mcrisk.models.nonnegative import (
    MomentMatched,
    noncentral_chi_square,
    quadratic_exponential_schemes,
    square_root_draws,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.fields import NonNegative
from mcrisk.schema.units import VARIANCE, VOLATILITY_OF_VOLATILITY
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.equity_process import at_interval_starts
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import positions

_XI_FLOOR = 1e-7  # the steps divide by ξ; what they divide vanishes with it
_PANELS = 128


def _free_move(now: Node, following: Node, free_share: Node, free_normal: Node) -> Node:
    """The log price's part that is independent of the variance: a martingale by itself."""
    variance = free_share * (now + following)
    return sqrt(variance) * free_normal - 0.5 * variance


@cache
def _quadratic_exponential_step(smooth: bool, by_series: bool) -> Step:
    """Andersen (2008). The log price moves by `tilt` times the variance's surprise, and is divided
    by that term's expected exponential: the martingale correction.

    For short steps, series take the place of a root and a division, to within 1e-10 a step.
    """

    def step(
        price: Node,
        now: Node,
        carry: Node,
        tilt: Node,
        normal: Node,
        free_share: Node,
        free_normal: Node,
        **transition: Node,
    ) -> tuple[Node, Node]:
        law = MomentMatched(*square_root_moments(now, **transition), normal, smooth)
        u = (2.0 * tilt) * law.spread
        quadratic, root = tilt * law.quadratic_move, as_node(1.0)
        if by_series:
            quadratic -= u * (
                tilt * law.centre * (1.0 + u * (1.0 + u * (1.0 + u)))
                + u * (0.25 + u * (1 / 6 + u * 0.125))
            )
        else:
            room = maximum(1.0 - u, 1e-3)
            quadratic, root = quadratic + u * (0.5 - tilt * law.centre / room), sqrt(room)
        boost = tilt * law.positive_mean
        correction = (1.0 - boost) / (1.0 - boost + tilt * law.mean)
        following = law.value
        move = carry + law.either(tilt * law.exponential, quadratic)
        move += _free_move(now, following, free_share, free_normal)
        return price * exp(move) * law.either(correction, root), following

    return step


def _semi_exact_step(
    price: Node,
    now: Node,
    carry: Node,
    tilt: Node,
    kept: Node,
    scale: Node,
    free_share: Node,
    free_normal: Node,
    **draws: Node,
) -> tuple[Node, Node]:
    following = scale * noncentral_chi_square(kept * now / scale, **draws)
    move = carry + tilt * (following - kept * now / (1.0 - 2.0 * tilt * scale))
    return price * exp(move + _free_move(now, following, free_share, free_normal)), following


def _full_truncation_step(
    price: Node,
    now: Node,
    carry: Node,
    length: Node,
    kappa: Node,
    theta: Node,
    xi: Node,
    normal: Node,
    price_normal: Node,
) -> tuple[Node, Node]:
    """Lord, Koekkoek and van Dijk (2010)."""
    variance = maximum(now, 0.0) * length
    deviation = sqrt(variance)
    following = now + kappa * (theta * length - variance) + xi * deviation * normal
    return price * exp(carry - 0.5 * variance + deviation * price_normal), following


class HestonProcess(CarryProcess["Heston"]):
    @cached_property
    def loadings(self) -> Node:
        rho = self.parameters.get("rho")
        return stack([rho, sqrt(1.0 - rho * rho)])[None]

    def _factor_sizes(self) -> Floats:
        price = super()._factor_sizes()
        return np.vstack([price, [0.5 * min(self.model.xi, 1.0) * np.linalg.norm(price), 0.0]])

    @cached_property
    def _histories(self) -> list[Node]:
        v0, kappa, theta, xi, rho = map(self.parameters.get, ("v0", "kappa", "theta", "xi", "rho"))
        scheme, lengths, initial = self.scheme.name, self.step_lengths, [self.spots, v0]
        inputs = {"carry": self.step_carry, "normal": self.normals[0]}
        if scheme == "euler":
            inputs |= {"kappa": kappa, "theta": theta, "xi": xi}
            price_normal = self.loadings @ self.normals
            return scan(
                _full_truncation_step, initial, length=lengths, price_normal=price_normal, **inputs
            )

        xi = xi + _XI_FLOOR
        transitions = SquareRootSteps.of(kappa, theta, xi, lengths)
        tilt = rho / xi * (1.0 + 0.5 * kappa * lengths) - 0.25 * rho * rho * lengths
        reach = 4.0 * tilt.value * transitions.scale.value  # bounds the step's u
        if reach.max(initial=0.0) >= 1.0:
            raise Refusal("steps this long have no martingale correction; raise steps_per_year")
        inputs |= {"tilt": tilt, "free_share": 0.5 * (1.0 - rho * rho) * lengths}
        inputs["free_normal"] = self.normals[1]
        # As ξ vanishes the exact law becomes the quadratic one, but loses its digits.
        if scheme != "semi_exact" or self.model.xi < 1e-4:
            step = _quadratic_exponential_step(
                self.scheme.differentiable, bool((abs(reach) < 0.012).all())
            )
            return scan(step, initial, **inputs, **transitions.inputs)
        inputs["carry"] += 0.5 * transitions.degrees * log(1.0 - 2.0 * tilt * transitions.scale)
        inputs |= square_root_draws(transitions.degrees, self.driver, len(lengths))
        return scan(
            _semi_exact_step, initial, kept=transitions.kept, scale=transitions.scale, **inputs
        )

    def _simulate(self) -> Node:
        return self._histories[0]

    def volatility_factors(self) -> dict[str, RiskFactor]:
        return {"volatility/0": self._volatilities}

    def _volatilities(self, times: Floats) -> Node:
        return sqrt(maximum(self._histories[1][0, positions(self.times, times)], 0.0))

    def _expected_variance(self, start: Node, lengths: Floats) -> Node:
        theta = self.parameters.get("theta")
        return theta * lengths + (start - theta) * decay_integral(
            self.parameters.get("kappa"), lengths
        )

    def variances(self, first: int, times: Floats) -> Node:
        starts = maximum(at_interval_starts(self._histories[1], first, times), 0.0)
        return self._expected_variance(starts, np.diff(times))

    def variance_slopes(self, variances: Node, lengths: Floats) -> Node:
        """dv = ρξ·d ln S, plus noise that is independent of the price."""
        return self.parameters.get("rho") * self.parameters.get("xi") * lengths

    def proxy_deviations(self) -> Node:
        totals = self._expected_variance(self.parameters.get("v0"), self.times)
        return sqrt(maximum(totals[1:] - totals[:-1], 0.0))[None]

    def vanilla_value(self, sign: float, strike: float, maturity: float, asset: int) -> Node | None:
        if self.model.xi < 1e-2 or strike <= 0 or maturity == 0:
            return None
        forward = self.approximate_forwards(np.array([maturity]))[0, 0]
        numbers = stack(
            [self.parameters.get(name) for name in ("v0", "kappa", "theta", "xi", "rho")]
        )

        def call(forward: Floats, numbers: Floats, panels: int = _PANELS) -> Floats:
            return np.array(heston_call(float(forward), strike, maturity, numbers, panels))

        value = smooth_function(call, forward, numbers)
        # A wrong mean would bias the price, so the formula must agree with a finer one.
        if (
            not abs(call(forward.value, numbers.value, 2 * _PANELS) - value.value)
            < 1e-9 * value.value
        ):
            return None
        return value if sign > 0 else value - forward + strike


class Heston(SpotModel):
    """dS = (r − q)·S dt + √v·S dW and dv = κ(θ − v) dt + ξ√v dZ, with correlation ρ."""

    schemes: ClassVar = (
        *quadratic_exponential_schemes(50),
        Scheme("euler", 200, explicit=True, min_steps=100),
        Scheme("semi_exact", 50, differentiable=False),
    )
    process_type: ClassVar = HestonProcess
    greek_fields: ClassVar = SpotModel.greek_fields | {"vega": ("v0",)}

    type: Literal["heston"]
    v0: Annotated[NonNegative, VARIANCE]
    """Today's variance: the square of a decimal volatility."""
    kappa: NonNegative
    """The speed of mean reversion, per year."""
    theta: Annotated[NonNegative, VARIANCE]
    """The long-run variance, in the unit of `v0`."""
    xi: Annotated[NonNegative, VOLATILITY_OF_VOLATILITY]
    """The volatility of the variance v, which is xi·√v per √year."""
    rho: Coefficient
    """The correlation of the price and its variance."""

    def moved(self, location: Location, value: Node, greek: str, move: Node) -> Node:
        return value + (move * (2.0 * self.v0**0.5 + move) if greek == "vega" else move)

    def volatility_level(self) -> float:
        return self.v0**0.5

    def without_derivative(self) -> dict[str, str]:
        return {"rho": "it is at its bound"} if abs(self.rho) == 1 else {}

    @property
    def reversion_speed(self) -> float:
        return self.kappa

    def years_to_reach(self, level: float) -> float:
        return (level / self.spot - 1.0) ** 2 / self.v0 if self.spot * self.v0 else math.inf

    def model_warnings(self, horizon: float) -> list[JobWarning]:
        """The second moment's explosion time is from Andersen and Piterbarg (2007)."""
        pull = 2.0 * self.rho * self.xi - self.kappa
        square = pull * pull - 2.0 * self.xi**2
        if square >= 0 and pull <= 0:
            return []
        root = max(math.sqrt(abs(square)), 1e-9)
        explosion = (
            2.0
            / root
            * (math.atan2(root, pull) if square < 0 else math.atanh(min(root / pull, 1 - 1e-16)))
        )
        return [heavy_tail_warning(f"after {explosion:.3g} years")] if horizon > explosion else []
