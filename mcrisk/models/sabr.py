"""SABR, absorbed at zero."""

import math
from functools import cache, cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mcrisk.analytic.black import standard_deviation
from mcrisk.graph import (
    Node,
    clip,
    constant,
    exp,
    kink,
    maximum,
    scan,
    sqrt,
    stack,
    where_rare,
)
from mcrisk.graph.recurrence import Step
from mcrisk.marketdata.correlation import Coefficient
from mcrisk.models.carry import CarryModel, CarryProcess
from mcrisk.models.cev import Elasticity, elastic_volatility, log_deviation, lognormal_scale
from mcrisk.models.nonnegative import QuadraticExponential
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import NonNegative
from mcrisk.schema.units import VOLATILITY, VOLATILITY_OF_VOLATILITY
from mcrisk.simulation.equity_process import at_interval_starts
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import positions

_NEARLY_LOGNORMAL = 0.9  # above this β, the paths cannot tell the tail from that of β = 1
_HEAVY_IF_LOGNORMAL, _HEAVY_WANDERING = 0.5, 1.5
"""Of ν²T, the variance of ln α: beyond these the forward's variance rests on a few paths."""
_WIDE_DEVIATION = 2.0  # of the log forward; most paths are then absorbed, and a few hold the mean
_NEAR_ZERO = 1 / 7  # a step's deviation over the forward, from which it might cross zero
_FADE = 0.05  # over this much more, the step fades into the absorbed one
_SMALLEST_FORWARD = 1e-30  # stands for 0 in a division


@cache
def _step(scheme: str) -> Step:
    """One step of the shifted forward and of α. α is exact, and the forward keeps its mean.

    Far from zero the step has Milstein's terms, which give it the skew. Within seven deviations of
    zero it fades into an absorbed step with the same mean and variance.
    """

    def step(
        forward: Node,
        alpha: Node,
        root_length: Node,
        beta: Node,
        nu: Node,
        rho: Node,
        normal: Node,
        alpha_normal: Node,
    ) -> tuple[Node, Node]:
        alpha_deviation = nu * root_length
        next_alpha = alpha * exp(alpha_deviation * (alpha_normal - 0.5 * alpha_deviation))
        deviation = elastic_volatility(forward, alpha * root_length, beta)
        if scheme == "euler":
            return forward + clip(deviation * normal, -forward, forward), next_alpha
        relative = deviation / maximum(forward, _SMALLEST_FORWARD)
        skew = beta * relative * (normal * normal - 1.0)
        skew += alpha_deviation * (normal * alpha_normal - rho)
        milstein = maximum(forward + deviation * (normal + 0.5 * skew), 0.0)
        # α² grows on average, by half of ν²Δt over the step.
        variance = deviation * deviation * (1.0 + 0.5 * alpha_deviation * alpha_deviation)
        absorbed = QuadraticExponential(forward, variance, normal, smooth=True).unsplit_value
        share = clip((relative - _NEAR_ZERO) * (1.0 / _FADE), 0.0, 1.0)
        blended = milstein + share * (absorbed - milstein)
        return where_rare(kink(relative, _NEAR_ZERO), blended, milstein), next_alpha

    return step


class SabrProcess(CarryProcess["Sabr"]):
    """The forward and its volatility α. The first factor moves the forward."""

    @cached_property
    def spots(self) -> Node:
        return self.parameters.get("forward")[None]

    @property
    def shift(self) -> Node:
        return self.parameters.get("shift")

    def growth(self, times: Floats) -> Node:
        return constant(np.ones((1, len(times))))

    def forwards(self, times: Floats) -> Node | None:
        """With β near 1 and ρ > 0 the forward is only a local martingale (Jourdain, 2004)."""
        model, horizon = self.model, self.grid.timeline.horizon
        loses_mean = (
            model.beta > _NEARLY_LOGNORMAL and model.rho > 0 and model.has_heavy_tail(horizon)
        )
        return None if loses_mean else super().forwards(times)

    @property
    def loadings(self) -> Node:
        return constant([[1.0, 0.0]])

    @property
    def _volatility_loadings(self) -> Node:
        rho = self.parameters.get("rho")
        return stack([rho, sqrt(1.0 - rho * rho)])

    def _factor_sizes(self) -> Floats:
        price = super()._factor_sizes()
        size = 0.5 * min(self.model.nu, 1.0) * np.linalg.norm(price)
        return np.vstack([price, size * self._volatility_loadings.value])

    @cached_property
    def _histories(self) -> list[Node]:
        """The shifted forward and α, each `[asset, date]`."""
        return scan(
            _step(self.scheme.name),
            [self.spots + self.shift, self.parameters.get("alpha")],
            root_length=np.sqrt(self.step_lengths),
            normal=self.normals[:1],
            alpha_normal=self._volatility_loadings @ self.normals,
            **{name: self.parameters.get(name) for name in ("beta", "nu", "rho")},
        )

    def _simulate(self) -> Node:
        return self._histories[0] - self.shift

    def volatility_factors(self) -> dict[str, RiskFactor]:
        return {"volatility/0": lambda times: self._histories[1][0, positions(self.times, times)]}

    def _log_deviations(self, levels: Node, alphas: Node, lengths: Floats) -> Node:
        return log_deviation(levels, alphas * np.sqrt(lengths), self.parameters.get("beta"))

    def variances(self, first: int, times: Floats) -> Node:
        levels, alphas = (at_interval_starts(history, first, times) for history in self._histories)
        deviations = self._log_deviations(levels, alphas, np.diff(times))
        return deviations * deviations

    def variance_slopes(self, variances: Node, lengths: Floats) -> Node:
        """With σ = α·F^(β − 1), dσ = ((β − 1)·σ + ρν)·d ln F, plus independent noise."""
        beta, nu, rho = map(self.parameters.get, ("beta", "nu", "rho"))
        deviations = standard_deviation(variances)
        return deviations * (2.0 * (beta - 1.0) * deviations + 2.0 * rho * nu * np.sqrt(lengths))

    def proxy_deviations(self) -> Node:
        level = (self.spots + self.shift)[:, None]
        return self._log_deviations(level, self.parameters.get("alpha"), self.step_lengths)


class Sabr(CarryModel):
    """dF = α·(F + shift)^β dW and dα = ν·α dZ, with correlation ρ. F + shift is absorbed at 0."""

    schemes: ClassVar = (
        Scheme("absorbed_milstein", 50),
        Scheme("euler", 200, min_steps=100),
    )
    process_type: ClassVar = SabrProcess
    greek_fields: ClassVar = {"delta": ("forward",), "vega": ("alpha",), "rho": ("rate",)}

    type: Literal["sabr"]
    forward: float
    """Today's forward, which products take as the price."""
    alpha: Annotated[
        NonNegative, VOLATILITY.scaled_by(lambda m: lognormal_scale(m.forward + m.shift, m.beta))
    ]
    """Today's volatility: the lognormal one is alpha·(forward + shift)^(beta − 1) per √year."""
    beta: Elasticity
    """From 0 (normal) to 1 (lognormal)."""
    nu: Annotated[NonNegative, VOLATILITY_OF_VOLATILITY]
    """The volatility of the volatility, a decimal per √year."""
    rho: Coefficient
    """The correlation of the forward and its volatility."""
    shift: NonNegative = 0.0
    """How far below 0 the forward may go, in its own unit."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.forward + self.shift < 1e-12:
            raise Refusal("forward + shift must be positive, 1e-12 at the least", "forward")
        return self

    def without_derivative(self) -> dict[str, str]:
        return {"rho": "it is at its bound"} if abs(self.rho) == 1 else {}

    def years_to_reach(self, level: float) -> float:
        volatility = self.alpha * (self.forward + self.shift) ** self.beta
        return float((level - self.forward) / volatility) ** 2 if volatility else math.inf

    def has_heavy_tail(self, time: float) -> bool:
        """With β = 1 the second moment is infinite unless ρ < −1/√2 (Jourdain, 2004). It shows once
        the volatility has had time to wander, and later with a lower β."""
        wandering = self.nu**2 * time
        if self.beta > _NEARLY_LOGNORMAL and wandering > _HEAVY_IF_LOGNORMAL:
            return self.rho > -(0.5**0.5)
        volatility = self.alpha * lognormal_scale(self.forward + self.shift, self.beta)
        return wandering > _HEAVY_WANDERING or volatility * time**0.5 > _WIDE_DEVIATION
