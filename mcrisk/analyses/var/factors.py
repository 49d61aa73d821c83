"""The laws of the assets' returns over the horizon, as functions of standard normals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mcrisk.analyses.var.copula_fit import CopulaFit, marginal_quantiles
from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.markets import USUAL_CAP, ParametricMarket
from mcrisk.graph import Node, clip, constant, normal_cdf, reshape, sqrt, total, transpose
from mcrisk.graph.pointwise import pointwise
from mcrisk.marketdata.correlation import correlation_matrix
from mcrisk.montecarlo.sampling.twisting import QuadraticForm, Twist, Twisted, draw_twisted
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import correlation_root
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.simulation.driver import Driver


@dataclass(frozen=True)
class Drawn:
    returns: Node
    weight: Node
    approximation: Node
    """The quadratic form that guides the twist."""

    @staticmethod
    def of(returns: Node, twisted: Twisted) -> "Drawn":
        return Drawn(returns, twisted.weight * np.exp(twisted.log_unit), twisted.value)


class Factors(ABC):
    offset: float = 0.0
    """The loss is about this plus the quadratic form."""

    @property
    @abstractmethod
    def form(self) -> QuadraticForm: ...

    @abstractmethod
    def draw(self, driver: Driver, twists: Sequence[Twist], aligned: bool) -> Drawn: ...


class EllipticalFactors(Factors):
    def __init__(
        self, market: ParametricMarket, assets: Integers, horizon: float, exposure: Exposure
    ) -> None:
        self._market, self._assets, nu = market, assets, market.degrees_of_freedom
        self.degrees_of_freedom = nu
        deviations = np.array(market.volatilities)[assets] * np.sqrt(horizon)
        self.scales = deviations * (np.sqrt((nu - 2.0) / nu) if nu else 1.0)
        self.cap = (market.max_log_return or USUAL_CAP) if nu and market.shocks == "log" else None
        self.offset, self._linear, self._square = exposure.approximation(deviations)

    @cached_property
    def _diagonalised(self) -> tuple[Floats, QuadraticForm]:
        """Loadings under which the approximation has no cross terms, its largest terms first."""
        full = correlation_matrix(constant(self._market.correlation), len(self._market.names)).value
        root = self.scales[:, None] * correlation_root(full[np.ix_(self._assets, self._assets)])
        curvatures, vectors = np.linalg.eigh(root.T @ self._square @ root)
        loadings = root @ vectors
        linear = self._linear @ loadings
        order = np.argsort(-(linear**2 + 2.0 * curvatures**2), kind="stable")
        form = QuadraticForm(linear[order], curvatures[order], self.degrees_of_freedom)
        return loadings[:, order], form

    @property
    def form(self) -> QuadraticForm:
        return self._diagonalised[1]

    def draw(self, driver: Driver, twists: Sequence[Twist], aligned: bool) -> Drawn:
        rho, count = self._market.correlation, len(self._assets)
        is_plain = not (aligned or any(t.theta for t in twists))
        if is_plain and not isinstance(rho, list) and 0 <= rho < 1:
            # One common factor costs O(assets), where a matrix would cost their square.
            blank = QuadraticForm(np.zeros(1), np.zeros(1), self.degrees_of_freedom)
            twisted = draw_twisted(blank, twists, driver, aligned)
            common, own = twisted.variables[0], driver.extra_normals(count)
            own = own / twisted.root if self.degrees_of_freedom else own
            own_scales = self.scales * np.sqrt(1.0 - rho)
            returns = (own + common * np.sqrt(rho / (1.0 - rho))) * own_scales
        else:
            twisted = draw_twisted(self.form, twists, driver, aligned)
            returns = self._diagonalised[0] @ twisted.variables
        return Drawn.of(clip(returns, -self.cap, self.cap) if self.cap else returns, twisted)


class CopulaFactors(Factors):
    """Each day has its own copula draw. The twist shifts all days along the book's delta."""

    def __init__(
        self, fit: CopulaFit, returns: Floats | None, days: int, exposure: Exposure
    ) -> None:
        """With `returns`, the marginals are theirs."""
        self._fit, self._returns, self._days = fit, returns, days
        self._root = correlation_root(np.array(fit.correlation))
        deviations = np.array([marginal.scale for marginal in fit.marginals])
        self.offset, linear, _ = exposure.approximation(deviations * np.sqrt(days))
        self._linear = np.repeat((linear * deviations) @ self._root, days)

    @property
    def form(self) -> QuadraticForm:
        return QuadraticForm(self._linear, np.zeros(len(self._linear)))

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """Each asset's return at a grid of values of the copula's own variable."""
        from scipy.stats import norm, t  # slow to import, and only a simulation needs it

        probabilities, nu = norm.cdf(np.linspace(-7.0, 7.0, 2801)), self._fit.degrees_of_freedom
        returns = [
            marginal_quantiles(
                marginal, None if self._returns is None else self._returns[i], probabilities
            )
            for i, marginal in enumerate(self._fit.marginals)
        ]
        return (t(nu) if nu else norm).ppf(probabilities), np.array(returns)

    def draw(self, driver: Driver, twists: Sequence[Twist], aligned: bool) -> Drawn:
        twisted, nu = draw_twisted(self.form, twists, driver, aligned), self._fit.degrees_of_freedom
        variables = self._root @ reshape(twisted.variables, self._root.shape[1], self._days)
        if nu:
            gammas = pointwise(gamma_from_normal(0.5 * nu), driver.extra_normals(self._days), 30.0)
            variables = variables / sqrt(gammas * (2.0 / nu))

        def to_returns(values: Floats) -> Floats:
            grid, tables = self._tables
            return np.array(
                [np.interp(row, grid, table) for row, table in zip(values, tables, strict=True)]
            )

        summed = total(transpose(pointwise(to_returns, variables, 60.0)))
        return Drawn.of(clip(summed, -USUAL_CAP, USUAL_CAP), twisted)


class ResampledFactors(Factors):
    """Sums of days drawn from the history with replacement."""

    def __init__(self, returns: Floats, days: int) -> None:
        self.returns, self.days = returns, days

    @property
    def form(self) -> QuadraticForm:
        return QuadraticForm(np.zeros(self.days), np.zeros(self.days))

    def draw(self, driver: Driver, twists: Sequence[Twist], aligned: bool) -> Drawn:
        twisted = draw_twisted(self.form, twists, driver, aligned=False)

        def summed(uniforms: Floats) -> Floats:
            return self.summed_returns(self.chosen_days(uniforms))

        uniforms = normal_cdf(twisted.variables)
        returns = pointwise(summed, uniforms, 2.0 * self.days, self.returns.shape[:1])
        return Drawn.of(returns, twisted)

    def chosen_days(self, uniforms: Floats) -> Integers:
        count = self.returns.shape[1]
        return np.minimum((uniforms * count).astype(np.int64), count - 1)

    def summed_returns(self, days: Integers) -> Floats:
        """`[asset, path]` from `[day, path]`."""
        return reduce(np.add, (self.returns[:, day] for day in days))
