"""The distribution of the assets' returns over the horizon, as a function of standard normals."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mcrisk.analyses.var.copula_fit import CopulaFit
from mcrisk.analyses.var.exposure import Exposure
from mcrisk.analyses.var.markets import DEFAULT_MAX_LOG_RETURN, ParametricMarket
from mcrisk.graph import Node, clip, constant, normal_cdf, reshape, sqrt, total, transpose
from mcrisk.graph.pointwise import pointwise
from mcrisk.marketdata.correlation import correlation_matrix
from mcrisk.montecarlo.sampling.twisting import QuadraticForm, Twist, Twisted, draw_twisted
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import correlation_root
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.numerics.streams import Stream
from mcrisk.simulation.driver import Driver

_TABLE_SCORES = np.linspace(-7.0, 7.0, 2801)
"""Normal scores at which a copula's marginals are tabulated: to 1e-5, out to a tail of 1e-12."""
# The cost model's prices, in nanoseconds.
_GAMMA_COST = 30.0
_TABLE_COST = 60.0
_DAY_COST = 2.0


@dataclass(frozen=True)
class Drawn:
    """One path's returns, drawn under importance sampling."""

    returns: Node
    """`[asset]`, over the horizon."""
    weight: Node
    """The likelihood ratio."""
    approximation: Node
    """The value of the quadratic form that approximates the loss."""

    @staticmethod
    def of(returns: Node, twisted: Twisted) -> "Drawn":
        return Drawn(returns, twisted.weight * np.exp(twisted.log_unit), twisted.value)


class Factors(ABC):
    """A model of the risk factors' returns."""

    offset: float = 0.0
    """The loss is about this plus the quadratic form."""

    @property
    @abstractmethod
    def form(self) -> QuadraticForm:
        """The delta-gamma approximation of the loss, in the model's own normals."""

    @abstractmethod
    def draw(self, driver: Driver, twists: Sequence[Twist], aligned: bool) -> Drawn:
        """Draw the returns under a mixture of exponential twists of `form`.

        With `aligned`, the first normals are those that decide the form, as Sobol points need.
        """


class EllipticalFactors(Factors):
    """Multivariate normal or Student t returns, drawn over the whole horizon at once."""

    def __init__(
        self, market: ParametricMarket, assets: Integers, horizon: float, exposure: Exposure
    ) -> None:
        self._market, self._assets, nu = market, assets, market.degrees_of_freedom
        self.degrees_of_freedom = nu
        deviations = np.array(market.volatilities)[assets] * np.sqrt(horizon)
        self.scales = deviations * (np.sqrt((nu - 2.0) / nu) if nu else 1.0)
        """`[asset]`: the scale of the normal or the t, which gives the return its deviation."""
        self.cap = (
            (market.max_log_return or DEFAULT_MAX_LOG_RETURN)
            if nu and market.shocks == "log"
            else None
        )
        """On the size of a log return, if there is one."""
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

    @property
    def loadings(self) -> Floats:
        """`[asset, variable]`: the returns in terms of the variables of `form`."""
        return self._diagonalised[0]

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
            returns = self.loadings @ twisted.variables
        return Drawn.of(clip(returns, -self.cap, self.cap) if self.cap else returns, twisted)


class CopulaFactors(Factors):
    """Daily returns from a fitted copula and marginals, summed over independent days.

    Its quadratic form is linear, so a twist shifts every day along the portfolio's delta.
    """

    def __init__(
        self, fit: CopulaFit, returns: Floats | None, days: int, exposure: Exposure
    ) -> None:
        """With `returns[asset, day]`, the marginals are their empirical distributions."""
        self._fit, self._returns, self._days = fit, returns, days
        self._root = correlation_root(np.array(fit.correlation))
        self._exposure = exposure

    @cached_property
    def _approximation(self) -> tuple[float, Floats]:
        """Found only when paths are twisted, since a book must be revalued for it."""
        deviations = np.array([marginal.scale for marginal in self._fit.marginals])
        offset, linear, _ = self._exposure.approximation(deviations * np.sqrt(self._days))
        return offset, np.repeat((linear * deviations) @ self._root, self._days)

    @property
    def offset(self) -> float:  # type: ignore[override]
        return self._approximation[0]

    @property
    def form(self) -> QuadraticForm:
        linear = self._approximation[1]
        return QuadraticForm(linear, np.zeros(len(linear)))

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """A grid of the copula's own normal or t variable, and each asset's return at it."""
        from scipy.special import ndtr, stdtrit  # slow to import, and only a simulation needs it

        probabilities, nu = ndtr(_TABLE_SCORES), self._fit.degrees_of_freedom
        if self._returns is None:
            returns = np.array([fit.quantiles(probabilities) for fit in self._fit.marginals])
        else:
            returns = np.quantile(self._returns, probabilities, axis=1, method="hazen").T.copy()
        return stdtrit(nu, probabilities) if nu else _TABLE_SCORES, returns

    def _daily_returns(self, normals: Node, scale_normals: Node | None) -> Node:
        """`[asset, day]`, from `normals[factor, day]` and, for a t copula, one more a day."""
        variables, nu = self._root @ normals, self._fit.degrees_of_freedom
        if nu and scale_normals is not None:
            gammas = pointwise(gamma_from_normal(0.5 * nu), scale_normals, _GAMMA_COST)
            variables = variables / sqrt(gammas * (2.0 / nu))

        def through_marginals(values: Floats) -> Floats:
            grid, tables = self._tables
            return np.array(
                [np.interp(row, grid, table) for row, table in zip(values, tables, strict=True)]
            )

        return pointwise(through_marginals, variables, _TABLE_COST)

    def draw(self, driver: Driver, twists: Sequence[Twist], aligned: bool) -> Drawn:
        twisted = draw_twisted(self.form, twists, driver, aligned)
        normals = reshape(twisted.variables, self._root.shape[1], self._days)
        scale_normals = driver.extra_normals(self._days) if self._fit.degrees_of_freedom else None
        summed = total(transpose(self._daily_returns(normals, scale_normals)))
        return Drawn.of(clip(summed, -DEFAULT_MAX_LOG_RETURN, DEFAULT_MAX_LOG_RETURN), twisted)

    def sample_days(self, count: int, stream: Stream) -> Floats:
        """`[asset, day]`: plain draws of daily returns, to compare with the history."""
        normals = constant(stream.normals(self._root.shape[1] + 1, count))
        return self._daily_returns(normals[1:], normals[0]).value


class ResampledFactors(Factors):
    """Historical simulation: sums of days drawn from the history with replacement."""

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
        returns = pointwise(summed, uniforms, _DAY_COST * self.days, self.returns.shape[:1])
        return Drawn.of(returns, twisted)

    def chosen_days(self, uniforms: Floats) -> Integers:
        """The day of the history that each uniform picks."""
        count = self.returns.shape[1]
        return np.minimum((uniforms * count).astype(np.int64), count - 1)

    def summed_returns(self, days: Integers) -> Floats:
        """`[asset, path]`: the returns summed over each path's `days[day of the horizon, path]`."""
        return reduce(np.add, (self.returns[:, day] for day in days))
