"""The fit of a model's few numbers to Black volatilities, by least squares with equal weights."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcrisk.analytic.implied_volatility import implied_deviations
from mcrisk.graph import Node, exp
from mcrisk.graph.minimisation import Minimum, NoMinimumError, Objective, Point
from mcrisk.marketdata.surfaces.forward_equation import nearest_the_money
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning

_RIDGE = 1e-12
"""The weight of a pull toward the usual numbers. It only chooses among fits that are equally good:
it is worth an error of 0.0001 of a volatility point in one quote."""
_DIFFERENCE = 1e-6
"""The step that gives the terms of the Hessian which Gauss–Newton's lacks."""
_MOST_SEARCHES = 4
_NEAR_BOUND = 1e-3
_QUOTE_NOISE, _UNDETERMINED = 0.001, 1.0
"""An unknown is undetermined if noise of a tenth of a point in the quotes would move it this far:
by a factor of e, for a logarithm."""


@dataclass(frozen=True)
class Parameter:
    """One of a model's numbers. The search runs on its logarithm, unless it can be negative."""

    name: str
    lowest: float
    usual: float
    """Of fits that are equally good, the one nearest to this is taken."""
    highest: float

    def unknown(self, value: float) -> float:
        return math.log(value) if self.lowest > 0 else value


class VolatilityFit(Objective):
    """The data are the quotes' log-moneyness, and then their volatilities."""

    model: ClassVar[str]
    parameters: ClassVar[Sequence[Parameter]]
    searches: ClassVar[int] = 1
    """From how many of the best starts. More are tried if the best fails, or ends on a bound."""

    def __init__(self, times: Floats) -> None:
        """`times` are the quotes', in order."""
        self.times, self.negligible, self.nanoseconds = times, len(times) * 1e-10, 5e4 * len(times)
        self.lower, self.usual, self.upper = np.transpose(
            [
                [p.unknown(value) for value in (p.lowest, p.usual, p.highest)]
                for p in self.parameters
            ]
        )

    @classmethod
    def require_enough(cls, name: str, times: Floats) -> None:
        """Refuse quotes, at these expiries, that are too few to fit the model."""
        if len(times) < len(cls.parameters):
            raise Refusal(
                f"too few quotes: {cls.model} has {len(cls.parameters)} numbers to fit, so it "
                f"needs at least that many volatilities, such as vol/{name}/1Y/<strike>, but "
                f"there {'is' if len(times) == 1 else 'are'} {len(times)}"
            )
        if len(np.unique(times)) == len(times):
            raise Refusal(
                f"too few quotes: {cls.model} is fitted to a smile, so it needs volatilities at "
                f"several strikes of one expiry, such as vol/{name}/1Y/<strike>"
            )

    @abstractmethod
    def volatilities(self, x: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """The model's, and their derivatives `[unknown, quote]`."""

    @abstractmethod
    def starts(self, short: float, long: float) -> list[tuple[float, ...]]:
        """Where to search from, given the first and last expiries' volatilities at the money."""

    def implied(self, prices: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """`volatilities`, from a row of prices and a row for each of their derivatives."""
        volatilities, by_price, _ = implied_deviations(prices[0], log_moneyness) / self.times**0.5
        return volatilities, prices[1:] * by_price

    def numbers(self, x: Floats) -> Floats:
        return np.where([p.lowest > 0 for p in self.parameters], np.exp(x), x)

    @classmethod
    def nodes(cls, x: Node) -> dict[str, Node]:
        """The numbers, by name."""
        return {p.name: exp(x[i]) if p.lowest > 0 else x[i] for i, p in enumerate(cls.parameters)}

    def at(self, x: Floats, data: Floats) -> "_Errors":
        return _Errors(self, x, data)

    @np.errstate(all="ignore")  # a start that overflows is tried last
    def search(self, data: Floats) -> Minimum:
        """The best of the minima that are found. If there is none, `NoMinimumError` says why."""
        short, long = nearest_the_money(self.times, *data.reshape(2, -1))[[0, -1]]
        unknowns = [
            [
                p.unknown(min(max(n, p.lowest), p.highest))
                for p, n in zip(self.parameters, numbers, strict=True)
            ]
            for numbers in self.starts(short, long)
        ]
        values = [self.at(start, data).value for start in np.array(unknowns)]
        found, failures = list[Minimum](), []
        for place in np.argsort(values)[:_MOST_SEARCHES]:
            try:
                found.append(self.minimise(data, np.array(unknowns[place])))
            except NoMinimumError as error:
                failures.append(error)
                continue
            found.sort(key=lambda minimum: minimum.value)
            if len(found) >= self.searches and not self._bounds_reached(found[0].x):
                break
        if not found:
            raise failures[0]
        return found[0]

    def _bounds_reached(self, x: Floats) -> dict[str, str]:
        return {
            p.name: "lower" if unknown < p.unknown(p.lowest) + _NEAR_BOUND else "upper"
            for p, unknown in zip(self.parameters, x, strict=True)
            if min(unknown - p.unknown(p.lowest), p.unknown(p.highest) - unknown) < _NEAR_BOUND
        }

    def warnings(self, fit: Minimum, name: str) -> list[JobWarning]:
        """About the numbers that are at a bound, or that the quotes of `name` leave open."""
        subject, reached = f"In the fit of {self.model} to {name}", self._bounds_reached(fit.x)
        warnings = [
            JobWarning(
                "parameter_at_bound",
                f"{subject}, {parameter} is at its {side} bound. The model may not suit these "
                f"quotes: check them and the fit's errors, or use another model.",
            )
            for parameter, side in reached.items()
        ]
        free = [place for place, p in enumerate(self.parameters) if p.name not in reached]
        hessian = self.at(fit.x, fit.data).expansion()[1][np.ix_(free, free)]
        moves = _QUOTE_NOISE * np.sqrt(np.abs(np.linalg.inv(hessian).diagonal()))
        if loose := [self.parameters[free[i]].name for i in np.flatnonzero(moves > _UNDETERMINED)]:
            message = (
                f"{subject}, the quotes hardly determine {', '.join(loose)}: quite other values "
                f"fit them as well, and would price other products differently. Add strikes or "
                f"expiries."
            )
            warnings.append(JobWarning("parameter_not_determined", message))
        return warnings


def errors_of(minimum: Minimum) -> Floats:
    """By quote: the fitted model's volatility less the quoted one."""
    assert isinstance(minimum.objective, VolatilityFit)
    return minimum.objective.at(minimum.x, minimum.data).errors


class _Errors(Point):
    def __init__(self, fit: VolatilityFit, x: Floats, data: Floats) -> None:
        self._fit, self._x, (self._k, quoted) = fit, x, data.reshape(2, -1)
        self._volatilities, self._slopes = fit.volatilities(x, self._k)
        self.errors, self._away = self._volatilities - quoted, x - fit.usual
        self.value = 0.5 * float(self.errors @ self.errors + _RIDGE * self._away @ self._away)

    def expansion(self) -> tuple[Floats, Floats]:
        gradient = self._slopes @ self.errors + _RIDGE * self._away
        return gradient, self._slopes @ self._slopes.T + _RIDGE * np.eye(len(self._x))

    def second_derivatives(self) -> tuple[Floats, Floats]:
        moved = self._x + _DIFFERENCE * np.eye(len(self._x))
        changes = np.array([self._fit.volatilities(x, self._k)[1] for x in moved]) - self._slopes
        bending = changes @ self.errors / _DIFFERENCE
        # Each volatility depends on its own k alone, so all can be moved at once.
        volatilities, slopes = self._fit.volatilities(self._x, self._k + _DIFFERENCE)
        by_k = (
            self._slopes * (volatilities - self._volatilities)
            + (slopes - self._slopes) * self.errors
        )
        hessian = self.expansion()[1] + 0.5 * (bending + bending.T)
        return hessian, np.hstack([by_k / _DIFFERENCE, -self._slopes])
