"""Cox, Ingersoll and Ross's square-root short rate."""

from functools import cache, cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np

from mcrisk.analytic.cir import SquareRootTransition, bond_exponents, square_root_moments
from mcrisk.graph import Node, constant, exp, maximum, scan, sqrt
from mcrisk.graph.recurrence import Step
from mcrisk.models.diffusion import DIFFUSION_SCHEMES
from mcrisk.models.nonnegative import (
    QuadraticExponential,
    noncentral_chi_square,
    quadratic_exponential_schemes,
    square_root_draws,
)
from mcrisk.models.short_rate import accumulated, short_rate_step
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import NonNegative
from mcrisk.schema.units import RATE, VOLATILITY
from mcrisk.simulation.rates import EXTREME_DEVIATIONS, RateModel, RatePaths
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import positions

_SIGMA_FLOOR = 1e-8  # the formulas divide by σ²
_EXACT = Scheme("exact", 12, weak_order=2, differentiable=False, min_steps=8)


def _exact_step(rate: Node, decay: Node, scale: Node, **draws: Node) -> Node:
    return scale * noncentral_chi_square(decay * rate / scale, **draws)


@cache
def _quadratic_exponential_step(smooth: bool) -> Step:
    def step(rate: Node, normal: Node, **transition: Node) -> Node:
        return QuadraticExponential(*square_root_moments(rate, **transition), normal, smooth).value

    return step


def _truncated_coefficients(
    rate: Node, reversion: Node, theta: Node, deviation: Node
) -> tuple[Node, Node]:
    """The drift and the volatility over one step, in which a negative rate acts as 0.

    The higher schemes differentiate √r, whose slope has no bound at 0. So below σ²Δt/4, from where
    one step can reach 0, a straight line takes its place.
    """
    positive, near_zero = maximum(rate, 0.0), 0.25 * deviation * deviation
    return reversion * (theta - positive), deviation * positive / sqrt(maximum(positive, near_zero))


class CirPaths(RatePaths["Cir"]):
    """Paths of the short rate, from which every bond follows in closed form."""

    @cached_property
    def _numbers(self) -> tuple[Node, Node, Node]:
        kappa, theta, sigma = map(self.parameters.get, ("kappa", "theta", "sigma"))
        return kappa, theta, sigma + _SIGMA_FLOOR

    def _log_bonds(self, rates: Node, terms: Floats) -> Node:
        level, slope = bond_exponents(*self._numbers, terms)
        # No field moves every zero rate alike, so rho adds a constant to the short rate.
        return level - self.parameters.move("rho") * terms - slope * rates

    def discount_factors(self, times: Floats) -> Node:
        return exp(self._log_bonds(self.parameters.get("r0"), self.grid.since_start(times)))

    def deviations(self, time: float) -> Floats:
        return super().deviations(time) * self.model.r0**0.5

    def _factor_sizes(self) -> Floats:
        return np.array([[self.model.sigma]])

    @cached_property
    def _transition(self) -> SquareRootTransition:
        return SquareRootTransition.of(*self._numbers, self.step_lengths)

    @cached_property
    def _rates(self) -> Node:
        """`[date]`: the short rate."""
        scheme, lengths, transition = self.setup.scheme, self.step_lengths, self._transition
        initial, normal = [self.parameters.get("r0")], self.normals[0]
        if scheme is _EXACT:
            inputs = square_root_draws(transition.degrees, self.driver, len(lengths))
            inputs |= {"decay": transition.decay, "scale": transition.scale}
            return scan(_exact_step, initial, normal=normal, **inputs)[0]
        if scheme not in DIFFUSION_SCHEMES:
            step = _quadratic_exponential_step(scheme.differentiable)
            return scan(step, initial, normal=normal, **transition.inputs)[0]
        kappa, theta, sigma = self._numbers
        step = short_rate_step(scheme.name, _truncated_coefficients)
        inputs = {"reversion": kappa * lengths, "deviation": sigma * np.sqrt(lengths)}
        return maximum(scan(step, initial, theta=theta, normal=normal, **inputs)[0], 0.0)

    def _bank_deflators(self) -> Node:
        """The trapezoid rule, with its first half adjusted so that each step's bond is exact."""
        half, starts = 0.5 * self.step_lengths, self._rates[:-1]
        expected = self._transition.log_laplace_transform(starts, half)
        steps = self._log_bonds(starts, self.step_lengths) - expected - half * self._rates[1:]
        return exp(accumulated(steps))

    def _bonds(self, times: Floats, maturities: Floats) -> Node:
        return exp(self._log_bonds(self._rates[positions(self.times, times)], maturities - times))

    def extreme_bonds(self, times: Floats, maturities: Floats) -> Floats:
        """The low rate is 0. The high one uses upper bounds on the rate's mean and deviation."""
        model = self.model
        mean, years = max(model.r0, model.theta), times / np.maximum(model.kappa * times, 1.0)
        high = mean + EXTREME_DEVIATIONS * model.sigma * np.sqrt(mean * years)
        rates = constant(np.outer([0.0, 1.0], high))
        return np.exp(self._log_bonds(rates, maturities - times).value)


class Cir(RateModel):
    """dr = κ(θ − r) dt + σ√r dW."""

    schemes: ClassVar = (_EXACT, *quadratic_exponential_schemes(24), *DIFFUSION_SCHEMES)
    paths_type: ClassVar = CirPaths
    greek_fields: ClassVar = {"delta": ("r0",), "vega": ("sigma",), "rho": ()}

    type: Literal["cir"]
    r0: Annotated[NonNegative, RATE]
    """Today's short rate, a decimal."""
    kappa: NonNegative
    """The speed of mean reversion, per year."""
    theta: Annotated[NonNegative, RATE]
    """The long-run rate, a decimal."""
    sigma: Annotated[NonNegative, VOLATILITY]
    """The rate's volatility is sigma·√r."""

    @property
    def reversion_speed(self) -> float:
        return self.kappa
