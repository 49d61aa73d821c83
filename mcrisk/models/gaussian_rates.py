"""Vasicek and Hull–White: a known curve plus x, where dx = −κx dt + σ dW and x starts at 0."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from mcrisk.analytic.gaussian_rates import GaussianState, critical_log_bond, jamshidian_option
from mcrisk.analytic.mean_reversion import decay_integral, mean_integral, squared_decay_integral
from mcrisk.graph import (
    Node,
    constant,
    exp,
    gather,
    maximum,
    reshape,
    scan,
    sparse_product,
    sqrt,
    stack,
    sum_by,
)
from mcrisk.graph.exponential_sums import exponential_sums
from mcrisk.marketdata.curves import CurveTimes, Rate, rate_integral
from mcrisk.models.diffusion import DIFFUSION_SCHEMES
from mcrisk.models.short_rate import short_rate_step, trapezoid_integral
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema import limits
from mcrisk.schema.base import NUMBER, OBJECT, Spec, by_shape, require_length
from mcrisk.schema.fields import SAME_TIME, NonNegative
from mcrisk.schema.units import NORMAL_VOLATILITY, RATE
from mcrisk.simulation.driver import ShiftedDriver
from mcrisk.simulation.model import ModelType
from mcrisk.simulation.rates import EXTREME_DEVIATIONS, CapletDistribution, RateModel, RatePaths
from mcrisk.simulation.scheme import EXACT
from mcrisk.simulation.timeline import Timeline, positions

_SECOND_FACTOR_SIZE = 0.05  # what of ∫x the end of a step does not explain moves a payoff little
_MANY_DATES = 1000  # such as a portfolio's resets; most need no deflator, so none is shared


class SteppedSigma(Spec):
    """A volatility that is constant up to each time. The last one is held beyond the end."""

    times: CurveTimes
    """Years or dates, in any order."""
    sigmas: Annotated[list[NonNegative], Field(max_length=limits.CURVE_POINTS), NORMAL_VOLATILITY]
    """Normal volatilities as decimals, one for each time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_length("sigmas", self.sigmas, len(self.times), "times")
        return self

    @property
    def knots(self) -> Floats:
        """The times at which it steps, in order."""
        return np.sort(self.times)[:-1]


def _exact_step(
    x: Node,
    integral: Node,
    decay: Node,
    integral_decay: Node,
    deviation: Node,
    integral_loading: Node,
    residual_deviation: Node,
    normal: Node,
    residual_normal: Node,
) -> tuple[Node, Node]:
    """The next x and ∫x, which are jointly normal (Glasserman, 2004, §3.3.2)."""
    noise = integral_loading * normal + residual_deviation * residual_normal
    return decay * x + deviation * normal, integral + integral_decay * x + noise


def _coefficients(x: Node, reversion: Node, deviation: Node) -> tuple[Node, Node]:
    """The drift and the volatility over one step, for `reversion` = κΔt."""
    return -reversion * x, deviation


class GaussianRatePaths(RatePaths[ModelType]):
    """Paths of the state x and of its integral. A subclass gives today's curve."""

    kappa_name: ClassVar[str]
    """The model's field for the speed of mean reversion."""

    @abstractmethod
    def _log_discount(self, times: Floats) -> Node:
        """ln of today's bond prices, at times counted from the start of the paths."""

    @cached_property
    def _state(self) -> GaussianState:
        kappa, sigma = self.parameters.get(self.kappa_name), self.parameters.field("sigma")
        if not isinstance(sigma, SteppedSigma):
            return GaussianState(kappa, self.parameters.get("sigma"))
        sigmas = self.parameters.get("sigma", "sigmas")[np.argsort(sigma.times)]
        return GaussianState(kappa, sigmas, np.maximum(sigma.knots - self.times[0], 0.0))

    def discount_factors(self, times: Floats) -> Node:
        return exp(self._log_discount(self.grid.since_start(times)))

    def _factor_sizes(self) -> Floats:
        sizes = [1.0, _SECOND_FACTOR_SIZE] if self.setup.scheme is EXACT else [1.0]
        return self._state.sigma.value.mean() * np.diag(sizes)

    @cached_property
    def _cholesky(self) -> tuple[Node, Node, Node]:
        """The Cholesky factor of a step's noise in x and ∫x, per unit of σ: x's deviation, ∫x's
        loading on the same normal, and the deviation of the rest of ∫x."""
        kappa, lengths = self._state.kappa, self.step_lengths
        deviation, decay = (
            sqrt(decay_integral(2.0 * kappa, lengths)),
            decay_integral(kappa, lengths),
        )
        loading = 0.5 * decay * decay / deviation
        residual = sqrt(maximum(squared_decay_integral(kappa, lengths) - loading * loading, 0.0))
        return deviation, loading, residual

    @cached_property
    def _motion_loadings(self) -> list[Node]:
        """Each `[step]`: of the standardised increment of W, on each of a step's normals."""
        if self.setup.scheme is not EXACT:
            return [constant(np.ones(len(self.step_lengths)))]
        (deviation, loading, residual), kappa = self._cholesky, self._state.kappa
        parts = deviation + kappa * loading, kappa * residual  # σ dW = dx + κx dt
        return [part * self.step_lengths**-0.5 for part in parts]

    def driving_normals(self, asset: int) -> Node:
        first, *rest = (
            loading * self.normals[i] for i, loading in enumerate(self._motion_loadings)
        )
        return sum(rest, first)

    @cached_property
    def _step_sigmas(self) -> Node:
        """The grid holds σ's knots, so σ is constant over each step."""
        return self._state.sigmas_after(self.times[:-1] - self.times[0] + 0.5 * self.step_lengths)

    def normal_shifts(self, drifts: Floats) -> Floats | None:
        if not self._step_sigmas.value.all():
            return None
        moves = drifts * np.sqrt(self.step_lengths) / self._step_sigmas.value
        return np.array([loading.value * moves for loading in self._motion_loadings])

    @cached_property
    def _histories(self) -> list[Node]:
        """x and ∫x, each `[date]`."""
        kappa, sigma, lengths = self._state.kappa, self._step_sigmas, self.step_lengths
        if self.setup.scheme is not EXACT:
            step = short_rate_step(self.setup.scheme.name, _coefficients)
            inputs = {"reversion": kappa * lengths, "deviation": sigma * np.sqrt(lengths)}
            (x,) = scan(step, [0.0], normal=self.normals[0], **inputs)
            return [x, trapezoid_integral(x, lengths)]
        deviation, loading, residual = self._cholesky
        return scan(
            _exact_step,
            [0.0, 0.0],
            decay=exp(-kappa * lengths),
            integral_decay=decay_integral(kappa, lengths),
            deviation=sigma * deviation,
            integral_loading=sigma * loading,
            residual_deviation=sigma * residual,
            normal=self.normals[0],
            residual_normal=self.normals[1],
        )

    def _bank_deflators(self, dates: Integers | slice = slice(None)) -> Node:
        times = self.grid.since_start(self.times)[dates]
        level = self._log_discount(times) - 0.5 * self._state.integral_variance(times)
        return exp(level - self._histories[1][dates])

    def deflators(self, times: Floats) -> Node:
        if self.setup.moment_matching or len(self.times) < _MANY_DATES:
            return super().deflators(times)
        return self._bank_deflators(positions(self.times, times))

    def _bonds(self, times: Floats, maturities: Floats) -> Node:
        level, slope = self._bond_exponents(times, maturities)
        return exp(level - slope * self._states(times))

    def _states(self, times: Floats) -> Node:
        places = positions(self.times, times)
        return reshape(gather(self._histories[0], places.ravel()), *places.shape)

    @property
    def _adjusts_bonds(self) -> bool:
        """Whether `bonds` adds to the model's formula, so that a sum must go through it."""
        return bool(self.setup.moment_matching or self.setup.elapsed)

    def deposit_sums(
        self, times: Floats, rows: Integers, starts: Floats, ends: Floats, principals: Node
    ) -> Node:
        if self._adjusts_bonds:
            return super().deposit_sums(times, rows, starts, ends, principals)
        # A deposit is a ratio of two bonds, and so one exponential of x on two dates.
        count, seen = len(rows), np.column_stack([times[rows], starts]).ravel()
        levels, slopes = self._bond_exponents(seen, ends.repeat(2))
        signs, deposits = np.tile([1.0, -1.0], count), np.arange(count).repeat(2)
        places = positions(self.times, seen)
        moves = sparse_product(slopes * -signs, deposits, places, self._histories[0], count)
        scales = exp(sum_by(deposits, levels, count, signs))
        return sum_by(rows, exp(moves), len(times), principals * scales)

    def bond_sums(self, times: Floats, rows: Integers, maturities: Floats, amounts: Node) -> Node:
        if self._adjusts_bonds:
            return super().bond_sums(times, rows, maturities, amounts)
        level, slope = self._bond_exponents(times[rows], maturities)
        return exponential_sums(self._states(times), rows, amounts * exp(level), -slope)

    def extreme_bonds(self, times: Floats, maturities: Floats) -> Floats:
        level, slope = (node.value for node in self._bond_exponents(times, maturities))
        moves = EXTREME_DEVIATIONS * slope * self._state.variance(times).value ** 0.5
        return np.exp([level + moves, level - moves])

    def _bond_exponents(self, times: Floats, maturities: Floats) -> tuple[Node, Node]:
        """A and B in each bond's price exp(A − B·x)."""
        times, maturities = self.grid.since_start(times), self.grid.since_start(maturities)
        convexity, slope = self._state.bond_exponents(times, maturities)
        return self._log_discount(maturities) - self._log_discount(times) - convexity, slope

    # The state in standard deviations, for backward induction on a grid. σ must not be 0.

    @cached_property
    def _deviations(self) -> Node:
        """`[date]`: of x."""
        return sqrt(self._state.variance(self.times))

    @cached_property
    def _standard_states(self) -> Node:
        scales = (self.times > 0) / (self._deviations + (self.times == 0))
        return (self._histories[0] + self._state.covariance(self.times)) * scales

    def standard_states(self, times: Floats) -> Node:
        """x less its mean under each time's forward measure, over its deviation; 0 today."""
        return self._standard_states[positions(self.times, times)]

    def state_correlations(self, times: Floats, later: Floats) -> Node:
        """Between x at each time and at a later one."""
        now, then = (gather(self._deviations, positions(self.times, t)) for t in (times, later))
        return exp(self._state.kappa * (times - later)) * now / (then + (later == 0))

    def bond_deviations(self, times: Floats, maturities: Floats) -> Node:
        """The standard deviation of each bond's log price at its time."""
        slopes = decay_integral(self._state.kappa, maturities - times)
        return slopes * gather(self._deviations, positions(self.times, times))

    def state_distribution(self, times: Floats) -> tuple[Floats, Floats]:
        """The risk-neutral means of `standard_states` after today, and their loadings `[time,
        step]` on the first factor's normals."""
        deviations = self._deviations.value[positions(self.times, times)]
        since = times[:, None] - self.times[1:]
        decays = np.exp(-self._state.kappa.value * since.clip(0.0)) * (since > -SAME_TIME)
        loadings = decays * self._step_sigmas.value * self._cholesky[0].value
        return self._state.covariance(times).value / deviations, loadings / deviations[:, None]

    def with_shifted_rate(self, shifts: Node) -> Self:
        """Paths of the same numbers, with `shifts[step]` added to the first factor's normals."""
        driver = ShiftedDriver(self.driver, stack([shifts, 0.0]))
        setup = replace(self.setup, moment_matching=False)
        shifted = type(self)(self.model, self.timeline, setup, driver)
        shifted.parameters, shifted._cholesky = self.parameters, self._cholesky
        shifted._deviations = self._deviations
        return shifted

    def caplet_distribution(
        self, times: ArrayLike, starts: Floats, ends: Floats
    ) -> CapletDistribution:
        variances = self._state.bond_variances(times, starts, ends)
        return CapletDistribution(constant(1.0 / (ends - starts)), variances)

    def bond_option(
        self, times: Floats, sign: float, maturities: Floats, amounts: Floats
    ) -> Node | None:
        expiries = np.full(len(maturities), maturities[0])
        levels, slopes = (node.value for node in self._bond_exponents(expiries, maturities))
        critical = critical_log_bond(levels, slopes, amounts)
        if critical is None:
            return None
        table = np.repeat(maturities[:, None], len(times), axis=1)
        variances = self._state.bond_variances(times, table[:1], table)
        return jamshidian_option(sign, amounts, self.bonds(times, table), variances, critical)


class VasicekPaths(GaussianRatePaths["Vasicek"]):
    """Today's curve follows from the model's own numbers."""

    kappa_name: ClassVar = "kappa"

    def _log_discount(self, times: Floats) -> Node:
        r0, theta = self.parameters.get("r0"), self.parameters.get("theta")
        mean = mean_integral(r0, self._state.kappa, theta, times)
        return 0.5 * self._state.integral_variance(times) - mean


class HullWhitePaths(GaussianRatePaths["HullWhite"]):
    """Today's curve is the request's."""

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
    """dr = (θ(t) − a·r) dt + σ(t) dW, with θ(t) fitting `rate` exactly."""

    schemes: ClassVar = (EXACT, *DIFFUSION_SCHEMES)
    paths_type: ClassVar = HullWhitePaths
    greek_fields: ClassVar = {"delta": ("rate",), "vega": ("sigma",), "rho": ("rate",)}

    type: Literal["hull_white"]
    rate: Rate
    """Today's curve: a continuously compounded decimal, or zero rates."""
    mean_reversion: Annotated[float, Field(ge=-1)]
    """Per year. It may be 0 or negative."""
    sigma: Annotated[
        Annotated[NonNegative, NUMBER] | Annotated[SteppedSigma, OBJECT],
        by_shape("a number, or an object with times and sigmas"),
        NORMAL_VOLATILITY,
    ]
    """The rate's normal volatility, constant or stepped: 0.01 is 100 basis points per √year."""

    @property
    def reversion_speed(self) -> float:
        return self.mean_reversion if self.mean_reversion > 0 else 0.0

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        """A step needs a constant σ, so its knots are added."""
        if not isinstance(self.sigma, SteppedSigma):
            return dates
        return np.append(dates, self.sigma.knots[self.sigma.knots < dates.max(initial=0.0)])

    def volatility_level(self) -> float:
        sigma = self.sigma
        return float(np.mean(sigma.sigmas)) if isinstance(sigma, SteppedSigma) else sigma

    def zero_curve(self) -> Rate:
        return self.rate
