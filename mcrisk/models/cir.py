"""Cox, Ingersoll and Ross's square-root short rate."""

from functools import cache, cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np

from mcrisk.graph import Node, constant, exp, maximum, scan, smooth_function, sqrt, stack
from mcrisk.graph.recurrence import Step
from mcrisk.models.diffusion import DIFFUSION_SCHEMES
from mcrisk.models.mean_reversion import SquareRootSteps, square_root_moments
from mcrisk.models.nonnegative import (
    MomentMatched,
    noncentral_chi_square,
    quadratic_exponential_schemes,
    square_root_draws,
)
from mcrisk.models.short_rate import accumulated, short_rate_step
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import NonNegative
from mcrisk.schema.units import RATE, VOLATILITY
from mcrisk.simulation.rates import RateModel, RatePaths
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import positions

_SIGMA_FLOOR = 1e-8  # the formulas divide by σ²
_EXACT = Scheme("exact", 12, weak_order=2, differentiable=False, min_steps=8)


def _exact_step(rate: Node, kept: Node, scale: Node, **draws: Node) -> Node:
    return scale * noncentral_chi_square(kept * rate / scale, **draws)


@cache
def _quadratic_exponential_step(smooth: bool) -> Step:
    def step(rate: Node, normal: Node, **transition: Node) -> Node:
        return MomentMatched(*square_root_moments(rate, **transition), normal, smooth).value

    return step


def _truncated_coefficients(
    rate: Node, pull: Node, theta: Node, deviation: Node
) -> tuple[Node, Node]:
    """Full truncation. The root is rounded off within a step's reach of zero, where its
    derivatives, which the higher schemes use, have no bound."""
    positive, reach = maximum(rate, 0.0), 0.25 * deviation * deviation
    return pull * (theta - positive), deviation * positive / sqrt(maximum(positive, reach))


def _bond_coefficients(numbers: Floats, times: Floats) -> Floats:
    """a and b in ln P = a − b·r, arranged to stay accurate as σ vanishes."""
    kappa, theta, sigma = numbers
    root = np.sqrt(kappa**2 + 2.0 * sigma**2)
    grown = -np.expm1(-root * times) / root
    shortfall = -(sigma**2) * grown / (kappa + root)
    ratio = np.log1p(shortfall) / np.where(shortfall == 0, 1.0, shortfall) + (shortfall == 0)
    return np.array(
        [2.0 * kappa * theta / (kappa + root) * (grown * ratio - times), grown / (1.0 + shortfall)]
    )


class CirPaths(RatePaths["Cir"]):
    @cached_property
    def _numbers(self) -> tuple[Node, Node, Node]:
        kappa, theta, sigma = map(self.parameters.get, ("kappa", "theta", "sigma"))
        return kappa, theta, sigma + _SIGMA_FLOOR

    def _log_bonds(self, rates: Node, terms: Floats) -> Node:
        both = smooth_function(
            lambda numbers: _bond_coefficients(numbers, terms), stack(self._numbers)
        )
        # No field moves every zero rate alike, so rho adds a constant to the short rate.
        return both[0] - self.parameters.move("rho") * terms - both[1] * rates

    def discount_factors(self, times: Floats) -> Node:
        return exp(self._log_bonds(self.parameters.get("r0"), self.grid.since_start(times)))

    def deviations(self, time: float) -> Floats:
        return super().deviations(time) * self.model.r0**0.5

    def _factor_sizes(self) -> Floats:
        return np.array([[self.model.sigma]])

    @cached_property
    def _transitions(self) -> SquareRootSteps:
        return SquareRootSteps.of(*self._numbers, self.step_lengths)

    @cached_property
    def _rates(self) -> Node:
        scheme, lengths, moves = self.setup.scheme, self.step_lengths, self._transitions
        initial, normal = [self.parameters.get("r0")], self.normals[0]
        if scheme is _EXACT:
            draws = square_root_draws(moves.degrees, self.driver, len(lengths))
            return scan(
                _exact_step, initial, kept=moves.kept, scale=moves.scale, normal=normal, **draws
            )[0]
        if scheme not in DIFFUSION_SCHEMES:
            step = _quadratic_exponential_step(scheme.differentiable)
            return scan(step, initial, normal=normal, **moves.inputs)[0]
        kappa, theta, sigma = self._numbers
        step = short_rate_step(scheme.name, _truncated_coefficients)
        inputs = {"pull": kappa * lengths, "theta": theta, "deviation": sigma * np.sqrt(lengths)}
        return maximum(scan(step, initial, normal=normal, **inputs)[0], 0.0)

    def _bank_deflators(self) -> Node:
        """The trapezoid rule, with its first half adjusted so that each step's bond is exact."""
        moves, half, starts = self._transitions, 0.5 * self.step_lengths, self._rates[:-1]
        # ln E[exp(−half·next rate)], from the chi-square transform, with ln(1 + x)/x as a series.
        load = 2.0 * moves.scale * half
        expected = -half * (
            moves.inflow * (1.0 - load * (0.5 - load / 3.0)) + moves.kept / (1.0 + load) * starts
        )
        steps = self._log_bonds(starts, self.step_lengths) - expected - half * self._rates[1:]
        return exp(accumulated(steps))

    def _bonds(self, times: Floats, maturities: Floats) -> Node:
        return exp(self._log_bonds(self._rates[positions(self.times, times)], maturities - times))

    def extreme_bonds(self, times: Floats, maturities: Floats) -> Floats:
        """The high rate lies four deviations or more above the mean."""
        model = self.model
        mean, memory = max(model.r0, model.theta), times / np.maximum(model.kappa * times, 1.0)
        rates = np.outer([0.0, 1.0], mean + 4.0 * model.sigma * np.sqrt(mean * memory))
        return np.exp(self._log_bonds(constant(rates), maturities - times).value)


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
