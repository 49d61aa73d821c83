"""Heston's (1993) model, in which the price's variance follows a square-root process."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np

from mcrisk.analytic.cir import SquareRootTransition
from mcrisk.analytic.heston import explosion_time, heston_call
from mcrisk.analytic.heston_averages import (
    characteristic_function,
    exercise_chances,
    log_means,
    smaller_average,
)
from mcrisk.analytic.heston_series import OptionSeries
from mcrisk.analytic.mean_reversion import mean_integral
from mcrisk.graph import (
    Node,
    as_node,
    cos,
    exp,
    log,
    maximum,
    scan,
    sqrt,
    stack,
    total,
)
from mcrisk.marketdata.correlation import Coefficient
from mcrisk.models.carry import CarryProcess, SpotModel
from mcrisk.models.heston_steps import (
    SERIES_RANGE,
    full_truncation_step,
    quadratic_exponential_step,
    semi_exact_step,
)
from mcrisk.models.nonnegative import (
    quadratic_exponential_schemes,
    square_root_draws,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.fields import NonNegative
from mcrisk.schema.units import VARIANCE, VOLATILITY_OF_VOLATILITY
from mcrisk.simulation.common_factor import CommonMoves
from mcrisk.simulation.equity_grid import EquityGrid
from mcrisk.simulation.equity_process import GeometricMeans, at_interval_starts
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.random_variance import RandomVariance
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import positions

_XI_FLOOR = 1e-7  # the steps divide by ξ; what they divide vanishes with it
_VARIANCE_FLOOR = 1e-12  # a weight divides by a step's deviation
_SMALLEST_XI_FOR_EXACT = 1e-4  # below it the chi-square loses its digits, and is as good as normal
_SMALLEST_XI_FOR_FORMULA = 1e-2  # below it the characteristic function loses its digits
# Within these, a step's numbers stay well inside the range of single precision.
_SINGLE_VARIANCES, _SINGLE_XIS, _SINGLE_SPOTS = (1e-4, 25.0), (1e-2, 10.0), (1e-9, 1e12)
_SMALLEST_PRICE = 1e-300  # stands for a price of 0, which has no logarithm
_LEAST_INDEPENDENT_SHARE = 0.01
"""Of the price's variance. With less, the last step smooths a payoff about as much."""
_FREQUENCIES = np.array([1.0])
"""Of the control variates, over the log price's deviation. A second cuts the variance six times
more, but what it leaves is so skewed that a far put's intervals cover only 91%."""


class HestonProcess(CarryProcess["Heston"]):
    """The price and its variance. The first factor moves the variance, and is the only one if the
    grid conditions on the volatility."""

    @property
    def _draws_variance_alone(self) -> bool:
        return isinstance(self.grid, EquityGrid) and self.grid.conditions_on_volatility

    @cached_property
    def loadings(self) -> Node:
        rho = self.parameters.get("rho")
        return stack([rho, sqrt(1.0 - rho * rho)])[None]

    def _factor_sizes(self) -> Floats:
        """The variance moves a payoff by roughly ξ/2 of what the price does."""
        if self._draws_variance_alone:
            return self.total_deviations[:, None]
        price = super()._factor_sizes()
        return np.vstack([price, [0.5 * min(self.model.xi, 1.0) * np.linalg.norm(price), 0.0]])

    @property
    def _numbers(self) -> list[Node]:
        return [self.parameters.get(name) for name in ("v0", "kappa", "theta", "xi", "rho")]

    @cached_property
    def _histories(self) -> list[Node]:
        """The price and the variance, each `[asset, date]`."""
        v0, kappa, theta, xi, rho = self._numbers
        scheme, lengths, initial = self.scheme.name, self.step_lengths, [self.spots, v0]
        inputs = {"carry": self.step_carry, "normal": self.normals[0]}
        if scheme == "euler":
            inputs |= {"kappa": kappa, "theta": theta, "xi": xi}
            drawn = self.loadings[:, : len(self.normals)]
            inputs["price_normal"] = drawn @ self.normals
            inputs["half_variance"] = 0.5 * total(drawn[0] * drawn[0])
            return scan(full_truncation_step, initial, length=lengths, **inputs)

        xi = xi + _XI_FLOOR
        transition = SquareRootTransition.of(kappa, theta, xi, lengths)
        loading = rho / xi * (1.0 + 0.5 * kappa * lengths) - 0.25 * rho * rho * lengths
        largest_u = 4.0 * loading.value * transition.scale.value
        if largest_u.max(initial=0.0) >= 1.0:
            raise Refusal(
                "With this rho and xi, steps this long cannot keep the forward price: Andersen's "
                "martingale correction does not exist. Raise steps_per_year."
            )
        inputs["loading"] = loading
        if not self._draws_variance_alone:
            inputs["independent_weight"] = 0.5 * (1.0 - rho * rho) * lengths
            inputs["independent_normal"] = self.normals[1]
        if scheme != "semi_exact" or self.model.xi < _SMALLEST_XI_FOR_EXACT:
            by_series = bool((abs(largest_u) < SERIES_RANGE).all())
            single = self.grid.setup.single_precision
            step = quadratic_exponential_step(self.scheme.differentiable, by_series, single)
            return scan(step, initial, None, single, **inputs, **transition.inputs)
        inputs["carry"] += 0.5 * transition.degrees * log(1.0 - 2.0 * loading * transition.scale)
        inputs |= square_root_draws(transition.degrees, self.driver, len(lengths))
        return scan(
            semi_exact_step, initial, decay=transition.decay, scale=transition.scale, **inputs
        )

    def _simulate(self) -> Node:
        return self._histories[0]

    def volatility_factors(self) -> dict[str, RiskFactor]:
        return {"volatility/0": self._volatilities}

    def _volatilities(self, times: Floats) -> Node:
        return sqrt(maximum(self._histories[1][0, positions(self.times, times)], 0.0))

    def _expected_variance(self, start: Node, lengths: Floats) -> Node:
        """E ∫v dt over each length, from a starting variance."""
        kappa, theta = map(self.parameters.get, ("kappa", "theta"))
        return mean_integral(start, kappa, theta, lengths)

    def variances(self, first: int, times: Floats) -> Node:
        starts = maximum(at_interval_starts(self._histories[1], first, times), 0.0)
        return self._expected_variance(starts, np.diff(times))

    def variance_given_volatility(self, date: int) -> Node:
        """(1 − ρ²)·∫v dt, by the scheme's own rule."""
        variances, rho = self._histories[1][0, : date + 1], self.parameters.get("rho")
        weights = np.append(self.step_lengths[:date], 0.0)
        if self.scheme.name == "euler":
            variances = maximum(variances, 0.0)
        else:
            weights = 0.5 * (weights + np.roll(weights, 1))
        return (1.0 - rho * rho) * (weights @ variances)

    def volatility_controls(self, maturity: float, forward: Node, variance: Node) -> list[Node]:
        """The cosine and the sine of u·ln S, whose means are the characteristic function. They are
        bounded, as no power of the variance is. The frequencies stay put if the model is bumped."""
        model, times = self.model, np.array([maturity])
        v0, kappa, theta = map(as_node, (model.v0, model.kappa, model.theta))
        u = (
            _FREQUENCIES
            / max(mean_integral(v0, kappa, theta, times).value[0], _VARIANCE_FLOOR) ** 0.5
        )
        polar = characteristic_function(u, maturity, stack(self._numbers))
        phases, scale = np.array([[0.0], [-0.5 * math.pi]]), 1.0 / (model.spot or 1.0)
        centre = log(maximum(forward * scale, _SMALLEST_PRICE)) - 0.5 * variance
        mean_centre = log(maximum(self.approximate_forwards(times)[0, 0] * scale, _SMALLEST_PRICE))
        excess = exp(-0.5 * u * u * variance) * cos(u * centre + phases)
        excess -= polar[0] * cos(u * mean_centre + polar[1] + phases)
        return [excess[wave, frequency] for frequency in range(len(u)) for wave in range(2)]

    def step_deviations(self, prices: Node) -> Node:
        variances, rho = maximum(self._histories[1], 0.0), self.parameters.get("rho")
        levels = variances[:, :-1]
        if self.scheme.name != "euler":
            levels = 0.5 * (levels + variances[:, 1:])
        return sqrt((levels + _VARIANCE_FLOOR) * ((1.0 - rho * rho) * self.step_lengths))

    def step_means(self, deviations: Node) -> Node:
        prices = self._histories[0]
        return log(prices[:, 1:] / prices[:, :-1]) - deviations * self.normals[1]

    @cached_property
    def common_moves(self) -> CommonMoves | None:
        """The price's own factor, given the variance's path. A low `v0` makes it weak at first."""
        model = self.model
        if self._draws_variance_alone or not (model.v0 and abs(model.rho) < 1.0):
            return None
        share = math.sqrt((1.0 - model.rho**2) * model.v0 / max(model.v0, model.theta))
        deviations = self.step_deviations(self.prices)[0]
        return CommonMoves.of_one_factor(1, deviations, self.normals, share)

    def chance_of_no_variance(self, steps: int) -> float:
        """From 0 the variance stays there with the chance (ψ − 1)/(ψ + 1), for ψ = ξ²/2κθ."""
        noise, pull = self.model.xi**2, 2.0 * self.model.kappa * self.model.theta
        return float((max(noise - pull, 0.0) / (noise + pull)) ** steps) if noise else 0.0

    def variance_slopes(self, variances: Node, lengths: Floats) -> Node:
        """dv = ρξ·d ln S, plus noise that is independent of the price."""
        return self.parameters.get("rho") * self.parameters.get("xi") * lengths

    def random_variance(self, asset: int) -> RandomVariance | None:
        return None if self._draws_variance_alone else self._random_variance

    @cached_property
    def _random_variance(self) -> RandomVariance:
        (_, kappa, theta, xi, rho), lengths = self._numbers, self.step_lengths
        levels, prices, own = self._histories[1][0], self.prices[0], self.loadings[0, ::-1]
        if self.scheme.name == "euler":
            means = levels[:-1] + kappa * lengths * (theta - maximum(levels[:-1], 0.0))
        else:
            transition = SquareRootTransition.of(kappa, theta, xi + _XI_FLOOR, lengths)
            means = transition.decay * levels[:-1] + transition.mean_from_zero
        forwards = maximum(prices[:-1], _SMALLEST_PRICE) * exp(self.step_carry[0])
        normals = (own * [1.0, -1.0]) @ self.normals
        return RandomVariance(kappa, theta, xi, rho, levels, means, prices[1:] / forwards, normals)

    def proxy_deviations(self) -> Node:
        totals = self._expected_variance(self.parameters.get("v0"), self.times)
        return sqrt(maximum(totals[1:] - totals[:-1], 0.0))[None]

    def vanilla_value(self, sign: float, strike: float, maturity: float, asset: int) -> Node | None:
        if self.model.xi < _SMALLEST_XI_FOR_FORMULA or strike <= 0 or maturity == 0:
            return None
        forward = self.approximate_forwards(np.array([maturity]))[0, 0]
        call = heston_call(forward, strike, maturity, stack(self._numbers))
        return call if call is None or sign > 0 else call - forward + strike

    def geometric_means(
        self, forwards: Node, dates: Floats, shares: Floats
    ) -> GeometricMeans | None:
        if self.model.xi < _SMALLEST_XI_FOR_FORMULA:
            return None
        terms = np.cumsum(shares[::-1], axis=0)[::-1], np.diff(dates, prepend=0.0)
        numbers = stack(self._numbers)
        smaller = smaller_average(forwards, *terms, numbers)
        if smaller is None:
            return None
        exercise = exercise_chances(forwards, *terms, numbers)
        return GeometricMeans(log_means(*terms, numbers), smaller, exercise)

    def vanilla_martingale(
        self, sign: float, strike: float, times: Floats, pick: Callable[[Node], Node]
    ) -> tuple[Node, Node] | None:
        growth = self.growth(np.append(times, 0.0))[0]
        to_maturity = growth[-2] / growth
        forward = self.spots[0] * to_maturity[-1]
        if self.model.xi < _SMALLEST_XI_FOR_FORMULA or min(strike, float(forward.value)) <= 0:
            return None
        years_left = times[-1] - np.append(times, 0.0)
        series = OptionSeries(strike, forward, years_left, stack(self._numbers))
        prices, variances = (rows[0, positions(self.times, times)] for rows in self._histories)
        dates, forwards = pick(as_node(np.arange(len(times)))), pick(prices * to_maturity[:-1])
        return (
            series.value(sign, dates, forwards, maximum(pick(variances), 0.0)),
            series.value(sign, len(times), forward, self.parameters.get("v0")),
        )


class Heston(SpotModel):
    """dS = (r − q)·S dt + √v·S dW and dv = κ(θ − v) dt + ξ√v dZ, with correlation ρ."""

    schemes: ClassVar = (
        *quadratic_exponential_schemes(50),
        Scheme("euler", 200, explicit=True, min_steps=100),
        Scheme("semi_exact", 50, differentiable=False),
    )
    is_lognormal_given_volatility: ClassVar = True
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

    @property
    def conditions_on_volatility(self) -> bool:
        return self.xi >= _SMALLEST_XI_FOR_FORMULA and 1.0 - self.rho**2 >= _LEAST_INDEPENDENT_SHARE

    def single_precision_bias(self, scheme: Scheme, times: Floats, steps: int) -> float:
        """Rounding the decay moves the variance by up to 2⁻²⁵ a step, and so the mean volatility
        by a quarter of that for each step. Rounding the spot moves the first price by 2⁻²⁴."""
        low, high = sorted((self.v0, self.theta))
        is_usual = _SINGLE_VARIANCES[0] <= low and high * times[-1] <= _SINGLE_VARIANCES[1]
        is_usual &= _SINGLE_XIS[0] <= self.xi <= _SINGLE_XIS[1]
        is_usual &= _SINGLE_SPOTS[0] <= self.spot <= _SINGLE_SPOTS[1]
        if not (is_usual and scheme.name == "quadratic_exponential"):
            return math.inf
        return 2.0**-24 * (steps / 8 + (low * times[0]) ** -0.5)

    def volatility_level(self) -> float:
        return self.v0**0.5

    def without_derivative(self) -> dict[str, str]:
        return {"rho": "it is at its bound"} if abs(self.rho) == 1 else {}

    @property
    def reversion_speed(self) -> float:
        return self.kappa

    def years_to_reach(self, level: float) -> float:
        return (level / self.spot - 1.0) ** 2 / self.v0 if self.spot * self.v0 else math.inf

    def has_heavy_tail(self, time: float) -> bool:
        return time > explosion_time(2.0, self.kappa, self.xi, self.rho)
