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


def lognormal_scale(level: float, beta: float) -> float:
    """What turns σ of σ·S^β into a lognormal volatility. It is capped, because a sound normal
    volatility is a huge lognormal one at a rate near 0."""
    return min(float(level ** (beta - 1.0)), 10.0)


def elastic_volatility(price: Node, deviation: Node, beta: Node) -> Node:
    return where(kink(price, 1e-30), deviation * power(maximum(price, 1e-30), beta), 0.0)


def log_deviation(price: Node, deviation: Node, beta: Node) -> Node:
    """Of the log price. Near zero it has no bound, and a lognormal step with it would be absurd."""
    return minimum(deviation * power(maximum(price, 1e-30), beta - 1.0), 1.0)


def _log_euler_step(price: Node, deviation: Node, beta: Node, **inputs: Node) -> Node:
    return log_euler_step(price, log_deviation(price, deviation, beta), **inputs)


def _exact_step(price: Node, growth: Node, unit: Node, shape: Node, **draws: Node) -> Node:
    """price^(1/shape)/unit is a squared Bessel process."""
    start = maximum(power(price, 1.0 / shape) / unit, 1e-200)
    ratio = absorbed_square(start, **draws) / start
    return where(kink(ratio, 0.0), growth * price * power(ratio, shape), 0.0)


class CevProcess(CarryProcess["Cev"]):
    def _step_deviations(self) -> Node:
        """σ·√(∫ growth^(2β − 2) dt) over each step: the clock of the price less its growth."""
        exponent = 2.0 * (self.parameters.get("beta") - 1.0) * self.step_carry
        small = kink(1e-8, exponent * exponent)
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
        if self.model.beta > 1 - 1e-7 or self.model.sigma == 0:
            drift = self.step_carry - 0.5 * deviation * deviation
            return scan(
                exact_step, [self.spots], drift=drift, deviation=deviation, normal=self.normals
            )[0]
        steps, shape, root = len(self.step_lengths), 0.5 / (1.0 - beta), (1.0 - beta) * deviation
        inputs |= {
            "gamma": gammas(shape, self.driver, steps),
            "other": self.driver.extra_normals(steps),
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
