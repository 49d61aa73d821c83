"""The objective by which a local variance is fitted to quoted volatilities.

It is a robust loss of each quote's error in volatility, plus a small penalty on the roughness of
ln σ². The penalty decides what the quotes leave open: the gaps, the wings, and the smile of an
expiry that has one quote. The data are the quotes' log-moneyness, and then their volatilities.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from mcrisk.analytic.implied_volatility import implied_deviations
from mcrisk.graph.minimisation import LONGEST_STEP, Minimum, NoMinimumError, Objective, Point
from mcrisk.graph.quasi_newton import quasi_newton
from mcrisk.marketdata.surfaces.forward_equation import (
    KNOT_SPACING,
    LOWEST_VOLATILITY,
    ForwardEquation,
    Prices,
    nearest_the_money,
)
from mcrisk.numerics.arrays import Floats, Integers

LANES = 32
"""Sets of variances solved together: enough to vectorise, and few enough to stay in cache."""
_OUTLIER = 5e-4
"""The loss (Huber's, smoothed) is quadratic in errors below this and linear above. So one wrong
quote is missed alone, where least squares would share its error among its neighbours."""
_SMOOTHING, _LIGHTER_SMOOTHINGS = 1e-8, (2e-9, 1e-10)
"""The penalty's weight. The first lighter one that meets the quotes is taken: 2e-9 keeps each
quote's vega mostly its own, and 1e-10 meets the sharpest smiles, such as those of jumps over a few
days. Where neither can, they would only chase noise."""
_NEARLY_MET, _MET, _LIGHTER_ITERATIONS = 0.006, 0.0008, 60
"""They are tried if the worst error is below the first of these, and must reach the second."""
_SLOPE_WEIGHT, _TIME_WEIGHT, _LEVEL_WEIGHT, _ANCHOR_WEIGHT = 1.0, 15.0, 0.02, 1e-4
"""Beside the curvature's, which is 1. A slope levels off within about 1/√weight beyond the quotes.
The others tie an interval's shape and level to its neighbours', and all to a flat surface."""
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 1e-12, 1e-8
"""Of a scenario's objective. They leave a volatility within about 1e-6 among the quotes."""
_LARGE_SHOCK = 0.03  # in the median volatility
_DIFFERENCE = 1e-6
"""The step in ln σ² that gives the small terms of the Hessian which Gauss–Newton's lacks."""


def fit_smile(times: Floats, data: Floats) -> Minimum:
    """From quotes in order of their times."""
    equation = ForwardEquation(times, *data.reshape(2, -1))
    objective = SmileObjective(equation, times, _SMOOTHING)
    fit = smooth = objective.search(data)
    is_nearly_met = np.abs(objective.errors(smooth.x, data)).max() < _NEARLY_MET
    with suppress(NoMinimumError):
        for smoothing in _LIGHTER_SMOOTHINGS if is_nearly_met else ():
            lighter = SmileObjective(equation, times, smoothing)
            fit = lighter.minimise(data, fit.x, _LIGHTER_ITERATIONS)
            if np.abs(lighter.errors(fit.x, data)).max() <= _MET:
                return fit
    return smooth


class SmileObjective(Objective):
    """Its unknowns are ln σ² at the knots."""

    def __init__(self, equation: ForwardEquation, times: Floats, smoothing: float) -> None:
        self.equation, self.times, self._smoothing = equation, times, smoothing
        self.penalty = smoothing * _roughness(len(equation.expiries), equation.knots)
        self.negligible = len(times) * 1e-10
        self.nanoseconds = 1e5 * len(times)  # five times that if the quotes have an arbitrage

    def at(self, x: Floats, data: Floats) -> Point:
        return _SmilePoint(self, x, data)

    def errors(self, x: Floats, data: Floats) -> Floats:
        """By quote: the surface's volatility less the quoted one."""
        return _Lanes(self, x[:, None], data[:, None]).errors[:, 0]

    def search(self, data: Floats) -> Minimum:
        """From no smile, and the forward variances at the money, within reason. A light smoothing
        starts from the usual one's fit."""
        if self._smoothing < _SMOOTHING:
            return self.minimise(
                data, SmileObjective(self.equation, self.times, _SMOOTHING).search(data).x
            )
        expiries = self.equation.expiries
        variances = nearest_the_money(self.times, *data.reshape(2, -1)).clip(LOWEST_VOLATILITY) ** 2
        forward = np.diff(variances * expiries, prepend=0.0) / np.diff(expiries, prepend=0.0)
        start = np.log(forward.clip(variances / 4, 4 * variances)).repeat(self.equation.knots)
        return self.minimise(data, start)

    def refit(self, data: Floats, start: Floats, enough: float = 0.0) -> Floats:
        """After a large shock, the earlier smile is a worse start than none."""
        if np.median(np.abs(self.errors(start, data))) > _LARGE_SHOCK:
            return self.search(data).x
        return super().refit(data, start, enough)

    def minima(self, data: Floats, near: Minimum) -> Floats:
        """Scenarios are solved together, each from its first-order estimate."""
        inverse_hessian, slopes = near.derivatives
        moves = slopes @ (data - near.data[:, None])
        x = near.x[:, None] + moves / (np.abs(moves).max(axis=0) / LONGEST_STEP).clip(1.0)

        def evaluate(x: Floats, paths: Integers) -> tuple[Floats, Floats]:
            values, gradients = np.empty(len(paths)), np.empty(x.shape)
            for first in range(0, len(paths), LANES):
                some = slice(first, first + LANES)
                lanes = _Lanes(self, x[:, some], data[:, paths[some]])
                loss_gradients = lanes.pull_back(lanes.weights * lanes.errors)
                values[some], gradients[:, some] = (
                    lanes.values,
                    loss_gradients + lanes.penalty_gradients,
                )
            return values, gradients

        tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * near.value
        for path in np.flatnonzero(~quasi_newton(evaluate, x, inverse_hessian, tolerance)):
            x[:, path] = self.refit_or_nan(data[:, path], x[:, path], tolerance)
        return x


def _roughness(intervals: int, knots: int) -> Floats:
    """The matrix R of the penalty ½xᵀRx: integrals over the knots of squared derivatives."""
    spacing, same = KNOT_SPACING, np.eye(knots)

    def squares(size: int, order: int) -> Floats:
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences

    slopes, curvatures = (squares(knots, n) / spacing ** (2 * n) for n in (1, 2))
    within = curvatures + _SLOPE_WEIGHT * slopes + _ANCHOR_WEIGHT * same
    between = _TIME_WEIGHT * slopes + _LEVEL_WEIGHT * same
    return spacing * (np.kron(np.eye(intervals), within) + np.kron(squares(intervals, 1), between))


class _Lanes:
    """The objective for several x and data, `[unknown, lane]` and `[datum, lane]`."""

    def __init__(self, objective: SmileObjective, x: Floats, data: Floats) -> None:
        equation, root_times = objective.equation, np.sqrt(objective.times)[:, None]
        log_moneyness, quoted = data.reshape(2, len(root_times), -1)
        log_moneyness = log_moneyness.clip(-equation.reach, equation.reach)
        self.prices = Prices(equation, x, objective.times, log_moneyness)
        implied = implied_deviations(self.prices.derivative(0), log_moneyness) / root_times
        # A scenario may take a quote beyond the grid, where its option is worth nothing. It then
        # has no say, and a scenario in which none has cannot be fitted.
        is_resolved = np.abs(log_moneyness) < equation.resolved_deviations * root_times * quoted
        volatilities, self.by_price, self._by_log_moneyness = implied * is_resolved
        self.errors = volatilities - np.where(is_resolved.any(axis=0), quoted * is_resolved, np.nan)
        self.weights = 1.0 / np.sqrt(1.0 + (self.errors / _OUTLIER) ** 2)
        """The loss's slope over the error. Its curvature is the cube of that."""
        losses = self.errors**2 * self.weights / (1.0 + self.weights)
        away = x - equation.flat[:, None]
        self.penalty_gradients = objective.penalty @ away
        self.values = losses.sum(axis=0) + 0.5 * (away * self.penalty_gradients).sum(axis=0)

    def skews(self) -> Floats:
        """The slopes of the volatilities in log-moneyness."""
        price_slopes = self.prices.strikes * self.prices.derivative(1)
        return self._by_log_moneyness + self.by_price * price_slopes

    def pull_back(self, adjoints: Floats) -> Floats:
        """The adjoint of x, from that of the volatilities."""
        return self.prices.pull_back({(0, False): adjoints * self.by_price})


class _SmilePoint(Point):
    def __init__(self, objective: SmileObjective, x: Floats, data: Floats) -> None:
        self._objective, self._x, self._data = objective, x[:, None], data[:, None]
        self._here = _Lanes(objective, self._x, self._data)
        self.value = float(self._here.values[0])

    @cached_property
    def _jacobian(self) -> Floats:
        return self._here.by_price * self._here.prices.jacobian()

    def expansion(self) -> tuple[Floats, Floats]:
        here = self._here
        weighted = (self._jacobian * here.weights).T
        gradient = weighted @ here.errors + here.penalty_gradients
        return gradient[:, 0], weighted @ self._jacobian + self._objective.penalty

    def second_derivatives(self) -> tuple[Floats, Floats]:
        here, size = self._here, len(self._x)
        forces, by_error = here.weights * here.errors, (self._jacobian * here.weights**3).T
        gradient, skews = self._jacobian.T @ forces, here.skews()
        bending, twisting = np.empty((size, size)), np.empty((len(forces), size))
        for first in range(0, size, LANES):
            steps = _DIFFERENCE * np.eye(size, min(LANES, size - first), -first)
            moved = _Lanes(self._objective, self._x + steps, self._data)
            bending[:, first : first + LANES] = moved.pull_back(forces) - gradient
            twisting[:, first : first + LANES] = forces * (moved.skews() - skews)
        hessian = by_error @ self._jacobian + (bending + bending.T) / (2.0 * _DIFFERENCE)
        by_log_moneyness = by_error * skews.T + twisting.T / _DIFFERENCE
        return hessian + self._objective.penalty, np.hstack([by_log_moneyness, -by_error])
