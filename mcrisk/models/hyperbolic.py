"""A short rate whose pull to its mean levels off, with Beskos and Roberts's exact sampler."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, ClassVar, Literal

import numpy as np

from mcrisk.graph import Node, exp, scan, sqrt
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.models.diffusion import DIFFUSION_SCHEMES
from mcrisk.models.short_rate import short_rate_step, trapezoid_integral
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.jit import inlined, kernel
from mcrisk.numerics.keyed import keyed_normal, keyed_uniform
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import NonNegative, Positive
from mcrisk.schema.units import NORMAL_VOLATILITY, RATE
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.rates import DiscountPaths, RateModel
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import positions

_EXACT = Scheme("exact", 12, weak_order=2, differentiable=False, min_steps=8)
_MAX_KILLING_RATE = 500.0  # per year; beyond it the exact sampler needs too many steps
_KILLINGS_PER_STEP = 2.0  # at the most, so that a proposal survives with a chance of e⁻² or more


@inlined
def _drift(y: float, kappa: float, width: float) -> float:
    """The drift of y = (r − θ)/σ, the Lamperti transform, which has unit volatility."""
    return -kappa * y / math.sqrt(1.0 + (y / width) ** 2)


@inlined
def _potential(y: float, kappa: float, width: float) -> float:
    """The integral of the drift from 0 to y."""
    return -kappa * y * y / (1.0 + math.sqrt(1.0 + (y / width) ** 2))


@inlined
def _killing_rate(y: float, kappa: float, width: float) -> float:
    """(drift² + drift′)/2, raised to be non-negative."""
    stretch = 1.0 + (y / width) ** 2
    return 0.5 * kappa * (kappa * y * y / stretch + 1.0 - 1.0 / (stretch * math.sqrt(stretch)))


@kernel
def _exact_move(
    start: float, length: float, key: float, kappa: float, width: float, bound: float
) -> float:
    """One exact step of y, by Beskos and Roberts's (2005) rejection sampler.

    The step's normal `key` makes the first proposal, and seeds any further draws.
    The end point comes from a normal that is tangent to the concave potential. The Brownian bridge
    to it is accepted if no point of a Poisson process falls under the killing rate.
    """
    slope, normal, draw = _drift(start, kappa, width), key, 0
    while True:
        end = start + slope * length + math.sqrt(length) * normal
        log_acceptance = (
            _potential(end, kappa, width) - _potential(start, kappa, width) - slope * (end - start)
        )
        accepted = not keyed_uniform(key, draw) > math.exp(log_acceptance)
        time, y = 0.0, start
        while accepted:
            gap = -math.log(keyed_uniform(key, draw + 1)) / bound
            if not time + gap < length:
                return end
            share = gap / (length - time)
            y += share * (end - y) + math.sqrt(gap * (1.0 - share)) * keyed_normal(key, draw + 2)
            accepted = not bound * keyed_uniform(key, draw + 4) < _killing_rate(y, kappa, width)
            time, draw = time + gap, draw + 4
        normal, draw = keyed_normal(key, draw + 1), draw + 3


@kernel
def _exact_paths(
    out: Floats,
    normals: Floats,
    lengths: Floats,
    start: float,
    kappa: float,
    width: float,
    bound: float,
) -> None:
    out[0] = start
    for step in range(len(lengths)):
        for path in range(out.shape[1]):
            out[step + 1, path] = _exact_move(
                out[step, path], lengths[step], normals[step, path], kappa, width, bound
            )


@dataclass(frozen=True, eq=False)
class _ExactPaths(Operation):
    """The exact sampler as a node of the graph: from `[step]` normals to y on each date."""

    arguments: tuple[Floats, float, float, float, float]
    nanoseconds = 45.0

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_exact_paths, out, inputs[0], *self.arguments)


def _coefficients(
    rate: Node, reversion: Node, theta: Node, scale: Node, deviation: Node
) -> tuple[Node, Node]:
    distance = (rate - theta) / scale
    return -reversion * (rate - theta) / sqrt(1.0 + distance * distance), deviation


class HyperbolicPaths(DiscountPaths["Hyperbolic"]):
    """Paths of the short rate, whose integral is taken by the trapezoid rule."""

    def _factor_sizes(self) -> Floats:
        return np.array([[self.model.sigma]])

    @cached_property
    def _rates(self) -> Node:
        model, lengths = self.model, self.step_lengths
        if self.setup.scheme is _EXACT:
            start, width = (model.r0 - model.theta) / model.sigma, model.scale / model.sigma
            paths = _ExactPaths((lengths, start, model.kappa, width, model.killing_bound))
            shape = (len(self.times),)
            return model.theta + model.sigma * Node(paths, [self.normals[0]], shape, Varies.BY_PATH)
        r0, kappa, theta, sigma, scale = map(
            self.parameters.get, ("r0", "kappa", "theta", "sigma", "scale")
        )
        inputs = {"reversion": kappa * lengths, "deviation": sigma * np.sqrt(lengths)}
        step = short_rate_step(self.setup.scheme.name, _coefficients)
        return scan(step, [r0], theta=theta, scale=scale, normal=self.normals[0], **inputs)[0]

    def _bank_deflators(self) -> Node:
        return exp(-trapezoid_integral(self._rates, self.step_lengths))

    def _risk_factors(self) -> dict[str, RiskFactor]:
        return {"short_rate": lambda times: self._rates[positions(self.times, times)]}


class Hyperbolic(RateModel):
    """dr = −κ(r − θ)/√(1 + ((r − θ)/scale)²) dt + σ dW. It prices `zero_coupon_bond` only."""

    schemes: ClassVar = (_EXACT, *reversed(DIFFUSION_SCHEMES))
    paths_type: ClassVar = HyperbolicPaths
    greek_fields: ClassVar = {"delta": ("r0",), "vega": ("sigma",), "rho": ("r0", "theta")}

    type: Literal["hyperbolic"]
    r0: Annotated[float, RATE]
    """Today's short rate, a decimal."""
    kappa: NonNegative
    """The speed of mean reversion near the mean, per year."""
    theta: Annotated[float, RATE]
    """The long-run rate, a decimal."""
    sigma: Annotated[NonNegative, NORMAL_VOLATILITY]
    """The rate's normal volatility: 0.01 is 100 basis points per √year."""
    scale: Annotated[Positive, RATE]
    """The distance from the mean at which the pull levels off, a decimal."""

    @property
    def killing_bound(self) -> float:
        """An upper bound on the exact sampler's rate of rejection, per year."""
        width = self.scale / self.sigma if self.sigma else math.inf
        return 0.5 * self.kappa * (self.kappa * width * width + 1.0)

    def longest_step(self, scheme: Scheme) -> float:
        bound = self.killing_bound if scheme is _EXACT else 0.0
        return _KILLINGS_PER_STEP / bound if bound else math.inf

    def conditioning_time(self, end: float) -> None:
        """Never, since a bond has no closed form under this model."""

    def scheme(self, name: str | None) -> Scheme:
        if self.killing_bound <= _MAX_KILLING_RATE:
            return super().scheme(name)
        if name == "exact":
            message = (
                "the exact sampler would reject nearly always, as kappa·scale/sigma is so large"
            )
            raise Refusal(f"{message}. Use weak_order_2.", "simulation", "scheme")
        return super().scheme(name or "weak_order_2")

    @property
    def reversion_speed(self) -> float:
        return self.kappa
