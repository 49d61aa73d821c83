"""Constant elasticity of variance, absorbed at zero."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, exp, kink, maximum, minimum, power, scan, sqrt, where
from mcrisk.models.carry import CarryProcess, SpotModel
from mcrisk.models.diffusion import DIFFUSION_SCHEMES, LOG_EULER, log_euler_step, price_step
from mcrisk.models.lognormal import exact_step
from mcrisk.models.nonnegative import absorbed_square, gammas
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import NonNegative, Spot
from mcrisk.schema.units import VOLATILITY
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import Timeline

Elasticity = Annotated[float, Field(ge=0, le=1)]
_EXACT = Scheme("exact", differentiable=False)
_ABSORBED = 1e-30  # a price this low counts as 0
_LARGEST_LOG_DEVIATION = 1.0  # of one step
_LOGNORMAL_BETA = 1 - 1e-7  # above it the exact step's power 1/(1 − β) loses its digits
_SERIES_RANGE = 1e-4  # of x; within it three terms give (eˣ − 1)/x to double precision
_LARGEST_LOGNORMAL_SCALE = 5.0  # that of β = 0 at a level of 0.2


def lognormal_scale(level: float, beta: float) -> float:
    """What turns σ of σ·S^β into a lognormal volatility. It is capped, because a sound normal
    volatility is a huge lognormal one at a rate near 0."""
    return min(float(level ** (beta - 1.0)), _LARGEST_LOGNORMAL_SCALE)


def elastic_volatility(price: Node, deviation: Node, beta: Node) -> Node:
    """A step's standard deviation σ·S^β·√Δt, for `deviation` = σ√Δt. It is 0 once S is absorbed."""
    return where(kink(price, _ABSORBED), deviation * power(maximum(price, _ABSORBED), beta), 0.0)


def log_deviation(price: Node, deviation: Node, beta: Node) -> Node:
    """A step's standard deviation of the log price, σ·S^(β − 1)·√Δt, capped since it has no bound
    near zero."""
    return minimum(deviation * power(maximum(price, _ABSORBED), beta - 1.0), _LARGEST_LOG_DEVIATION)


def _log_euler_step(price: Node, deviation: Node, beta: Node, **inputs: Node) -> Node:
    return log_euler_step(price, log_deviation(price, deviation, beta), **inputs)


def _exact_step(price: Node, growth: Node, unit: Node, shape: Node, **draws: Node) -> Node:
    """CEV's exact step. With `shape` = 1/(2 − 2β) and `unit` = ((1 − β)·σ)²·Δt, the variable
    price^(1/shape)/unit is a squared Bessel process, and the step is one unit of its time."""
    start = maximum(power(price, 1.0 / shape) / unit, 1e-200)
    ratio = absorbed_square(start, **draws) / start
    return where(kink(ratio, 0.0), growth * price * power(ratio, shape), 0.0)


class CevProcess(CarryProcess["Cev"]):
    """A price whose lognormal volatility rises as it falls."""

    def _step_deviations(self) -> Node:
        """σ·√(∫ growth^(2β − 2) dt) over each step. With this in place of σ√Δt, the price divided
        by its growth is a CEV process with no drift."""
        exponent = 2.0 * (self.parameters.get("beta") - 1.0) * self.step_carry
        small = kink(_SERIES_RANGE**2, exponent * exponent)
        series = 1.0 + exponent * (0.5 + exponent / 6.0)
        mean = where(small, series, (exp(exponent) - 1.0) / where(small, 1.0, exponent))
        return self.parameters.get("sigma") * sqrt(mean * self.step_lengths)

    def _simulate(self) -> Node:
        beta, deviation = self.parameters.get("beta"), self._step_deviations()
        inputs = {"growth": exp(self.step_carry), "normal": self.normals}
        if self.scheme is LOG_EULER:
            deviation = self.parameters.get("sigma") * np.sqrt(self.step_lengths)
            return scan(_log_euler_step, [self.spots], deviation=deviation, beta=beta, **inputs)[0]
        if self.scheme is not _EXACT:
            step = price_step(self.scheme.name, elastic_volatility, reaches_zero=True)
            return scan(step, [self.spots], deviation=deviation, beta=beta, **inputs)[0]
        if self.model.beta > _LOGNORMAL_BETA or self.model.sigma == 0:
            drift = self.step_carry - 0.5 * deviation * deviation
            return scan(
                exact_step, [self.spots], drift=drift, deviation=deviation, normal=self.normals
            )[0]
        steps, shape, root = len(self.step_lengths), 0.5 / (1.0 - beta), (1.0 - beta) * deviation
        inputs |= {
            "gamma": gammas(shape, self.driver, steps),
            "second_normal": self.driver.extra_normals(steps),
        }
        return scan(_exact_step, [self.spots], unit=root * root, shape=shape, **inputs)[0]

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        deviations = self.parameters.get("sigma") * np.sqrt(np.diff(times))
        return log_deviation(prices, deviations, self.parameters.get("beta"))

    def proxy_deviations(self) -> Node:
        return self.local_deviations(self.spots[:, None], self.times)


class Cev(SpotModel):
    """dS = (r − q)·S dt + σ·S^β dW, absorbed at 0."""

    schemes: ClassVar = (_EXACT, *reversed(DIFFUSION_SCHEMES), LOG_EULER)
    process_type: ClassVar = CevProcess
    greek_fields: ClassVar = SpotModel.greek_fields | {"vega": ("sigma",)}

    type: Literal["cev"]
    spot: Annotated[Spot, Field(ge=1e-12)]
    """Today's price."""
    sigma: Annotated[
        NonNegative, VOLATILITY.scaled_by(lambda model: lognormal_scale(model.spot, model.beta))
    ]
    """The lognormal volatility at the price S is sigma·S^(beta − 1)."""
    beta: Elasticity
    """From 0 (normal) to 1 (lognormal). Above 1 the price would not be a martingale."""

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        """Even the exact step needs a constant rate, so the curve's knots are added."""
        return np.append(dates, [time for time in self.knots() if time < dates.max()])
