"""Vasicek and Hull–White: a known curve plus x, where dx = −κx dt + σ dW and x starts at 0."""

from abc import abstractmethod
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from mcrisk.graph import Node, constant, exp, log, maximum, normal_cdf, scan, sqrt
from mcrisk.marketdata.curves import Rate, rate_integral
from mcrisk.models.diffusion import DIFFUSION_SCHEMES
from mcrisk.models.mean_reversion import decay_integral, squared_decay_integral
from mcrisk.models.short_rate import short_rate_step, trapezoid_integral
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import NonNegative
from mcrisk.schema.units import NORMAL_VOLATILITY, RATE
from mcrisk.simulation.model import ModelType
from mcrisk.simulation.rates import CapletDistribution, RateModel, RatePaths
from mcrisk.simulation.scheme import EXACT
from mcrisk.simulation.timeline import positions


def _exact_step(
    x: Node,
    integral: Node,
    kept: Node,
    decay: Node,
    deviation: Node,
    shared: Node,
    own: Node,
    normal: Node,
    other: Node,
) -> tuple[Node, Node]:
    """x and ∫x are jointly normal (Glasserman, 2004, §3.3.2)."""
    return kept * x + deviation * normal, integral + decay * x + shared * normal + own * other


def _coefficients(x: Node, pull: Node, deviation: Node) -> tuple[Node, Node]:
    return -pull * x, deviation


class GaussianRatePaths(RatePaths[ModelType]):
    kappa_name: ClassVar[str]

    @abstractmethod
    def _log_discount(self, times: Floats) -> Node:
        """At times counted from the start of the paths."""

    @property
    def _kappa(self) -> Node:
        return self.parameters.get(self.kappa_name)

    @property
    def _sigma(self) -> Node:
        return self.parameters.get("sigma")

    def discount_factors(self, times: Floats) -> Node:
        return exp(self._log_discount(self.grid.since_start(times)))

    def _factor_sizes(self) -> Floats:
        return self._sigma.value * (
            np.diag([1.0, 0.05]) if self.setup.scheme is EXACT else np.eye(1)
        )

    def _integral_variance(self, times: Floats) -> Node:
        return self._sigma * self._sigma * squared_decay_integral(self._kappa, times)

    def _state_variance(self, times: Floats) -> Node:
        return self._sigma * self._sigma * decay_integral(2.0 * self._kappa, times)

    @cached_property
    def _exact_loadings(self) -> tuple[Node, Node, Node, Node]:
        """Per unit of σ: B(step); the deviation of x; that of ∫x along it, and across it."""
        kappa, lengths = self._kappa, self.step_lengths
        decay, root = decay_integral(kappa, lengths), sqrt(decay_integral(2.0 * kappa, lengths))
        shared = 0.5 * decay * decay / root
        own = sqrt(maximum(squared_decay_integral(kappa, lengths) - shared * shared, 0.0))
        return decay, root, shared, own

    def driving_normals(self, asset: int) -> Node:
        if self.setup.scheme is not EXACT:
            return self.normals[0]
        _, root, shared, own = self._exact_loadings  # σ dW = dx + κx dt
        along, across = root + self._kappa * shared, self._kappa * own
        return (along * self.normals[0] + across * self.normals[1]) * self.step_lengths**-0.5

    @cached_property
    def _histories(self) -> list[Node]:
        kappa, sigma, lengths = self._kappa, self._sigma, self.step_lengths
        if self.setup.scheme is not EXACT:
            step = short_rate_step(self.setup.scheme.name, _coefficients)
            inputs = {"pull": kappa * lengths, "deviation": sigma * np.sqrt(lengths)}
            (x,) = scan(step, [0.0], normal=self.normals[0], **inputs)
            return [x, trapezoid_integral(x, lengths)]
        decay, root, shared, own = self._exact_loadings
        return scan(
            _exact_step,
            [0.0, 0.0],
            kept=exp(-kappa * lengths),
            decay=decay,
            deviation=sigma * root,
            shared=sigma * shared,
            own=sigma * own,
            normal=self.normals[0],
            other=self.normals[1],
        )

    def _bank_deflators(self) -> Node:
        ages = self.grid.since_start(self.times)
        level = self._log_discount(ages) - 0.5 * self._integral_variance(ages)
        return exp(level - self._histories[1])

    def _bonds(self, times: Floats, maturities: Floats) -> Node:
        level, slope = self._bond_exponents(times, maturities)
        return exp(level - slope * self._histories[0][positions(self.times, times)])

    def extreme_bonds(self, times: Floats, maturities: Floats) -> Floats:
        level, slope = (node.value for node in self._bond_exponents(times, maturities))
        return np.exp(
            level - np.outer([-4.0, 4.0], slope * self._state_variance(times).value ** 0.5)
        )

    def _bond_exponents(self, times: Floats, maturities: Floats) -> tuple[Node, Node]:
        """a and b in ln P = a − b·x."""
        times, maturities = self.grid.since_start(times), self.grid.since_start(maturities)
        slope, age = (
            decay_integral(self._kappa, maturities - times),
            decay_integral(self._kappa, times),
        )
        covariance = 0.5 * self._sigma * self._sigma * age * age
        convexity = slope * (0.5 * slope * self._state_variance(times) + covariance)
        return self._log_discount(maturities) - self._log_discount(times) - convexity, slope

    def _bond_variances(self, times: ArrayLike, starts: Floats, ends: Floats) -> Node:
        """Of the log of each period's bond at its start, seen from its time."""
        slope = decay_integral(self._kappa, ends - starts)
        return slope * slope * self._state_variance(np.subtract(starts, times))

    def caplet_distribution(
        self, times: ArrayLike, starts: Floats, ends: Floats
    ) -> CapletDistribution:
        return CapletDistribution(
            constant(1.0 / (ends - starts)), self._bond_variances(times, starts, ends)
        )

    def bond_option(
        self, times: Floats, sign: float, maturities: Floats, amounts: Floats
    ) -> Node | None:
        """Jamshidian (1989): it is exercised on one side of the state at which it is worth 0."""
        from scipy.optimize import brentq  # slow to import, and only this needs it

        expiries = np.full(len(maturities), maturities[0])
        levels, slopes = (node.value for node in self._bond_exponents(expiries, maturities))

        def worth(state: float) -> float:
            return float(amounts @ np.exp(np.minimum(levels - slopes * state, 600.0)))

        reach = 30.0 / slopes[-1]
        if not worth(-reach) < 0 < worth(reach):
            return None
        critical = levels[-1] - slopes[-1] * brentq(worth, -reach, reach, xtol=1e-15)
        table = np.repeat(maturities[:, None], len(times), axis=1)
        bonds = self.bonds(times, table)
        deviations = sqrt(maximum(self._bond_variances(times, table[:1], table), 1e-150))
        edge = (log(bonds[-1] / bonds[0]) - critical) / deviations[-1] - 0.5 * deviations[-1]
        return (sign * amounts) @ (bonds * normal_cdf(-sign * (edge + deviations)))


class VasicekPaths(GaussianRatePaths["Vasicek"]):
    kappa_name: ClassVar = "kappa"

    def _log_discount(self, times: Floats) -> Node:
        r0, theta = self.parameters.get("r0"), self.parameters.get("theta")
        mean = theta * times + (r0 - theta) * decay_integral(self._kappa, times)
        return 0.5 * self._integral_variance(times) - mean


class HullWhitePaths(GaussianRatePaths["HullWhite"]):
    kappa_name: ClassVar = "mean_reversion"

    def _log_discount(self, times: Floats) -> Node:
        integral, start = rate_integral(self.model.rate, self.parameters), self.times[:1]
        return integral(start) - integral(start + times)


class Vasicek(RateModel):
    """dr = κ(θ − r) dt + σ dW."""

    schemes: ClassVar = (EXACT, *DIFFUSION_SCHEMES)
    paths_type: ClassVar = VasicekPaths
    greek_fields: ClassVar = {"delta": ("r0",), "vega": ("sigma",), "rho": ("r0", "theta")}

    type: Literal["vasicek"]
    r0: Annotated[float, RATE]
    """Today's short rate, a decimal."""
    kappa: NonNegative
    """The speed of mean reversion, per year."""
    theta: Annotated[float, RATE]
    """The long-run rate, a decimal."""
    sigma: Annotated[NonNegative, NORMAL_VOLATILITY]
    """The rate's normal volatility: 0.01 is 100 basis points per √year."""

    @property
    def reversion_speed(self) -> float:
        return self.kappa


class HullWhite(RateModel):
    """dr = (θ(t) − a·r) dt + σ dW, with θ(t) fitting `rate` exactly."""

    schemes: ClassVar = (EXACT, *DIFFUSION_SCHEMES)
    paths_type: ClassVar = HullWhitePaths
    greek_fields: ClassVar = {"delta": ("rate",), "vega": ("sigma",), "rho": ("rate",)}

    type: Literal["hull_white"]
    rate: Rate
    """Today's curve: a continuously compounded decimal, or zero rates."""
    mean_reversion: Annotated[float, Field(ge=-1)]
    """Per year. It may be 0 or negative."""
    sigma: Annotated[NonNegative, NORMAL_VOLATILITY]
    """The rate's normal volatility: 0.01 is 100 basis points per √year."""

    @property
    def reversion_speed(self) -> float:
        return self.mean_reversion if self.mean_reversion > 0 else 0.0

    def zero_curve(self) -> Rate:
        return self.rate
