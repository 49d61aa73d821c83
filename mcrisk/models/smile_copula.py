"""Several prices at one date: each has its own smile's distribution, and a copula joins them."""

import math
from functools import cached_property, lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.graph import (
    Node,
    PiecewiseLinear,
    absolute,
    broadcast,
    clip,
    concatenate,
    constant,
    exp,
    log,
    maximum,
    sqrt,
    stack,
    transpose,
)
from mcrisk.graph.minimisation import NoMinimumError
from mcrisk.graph.piecewise_linear import interpolate
from mcrisk.graph.pointwise import pointwise
from mcrisk.marketdata.curves import fixed_rate_integral
from mcrisk.marketdata.surfaces.distribution import SCORES, log_quantiles
from mcrisk.marketdata.surfaces.smile import Smile
from mcrisk.marketdata.surfaces.surface import Surface, TermStructure
from mcrisk.models.multi_black_scholes import CorrelatedAssets, CorrelatedProcess
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.quantiles import gamma_from_normal
from mcrisk.schema.base import require_length
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.fields import Spot
from mcrisk.schema.units import VOLATILITY
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_grid import EquityGrid
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.scheme import EXACT, Setup
from mcrisk.simulation.timeline import FinalInterval, Timeline, distinct_times

MAX_ASSETS, MAX_STRIKES = 50, 100
"""Each smile is fitted when the request is checked, in up to a few tenths of a second."""
_MISSED_VOLATILITY = 1e-3
"""A quote is missed if the smile is further from it: a tenth of a point, as in a market."""
_GAMMA_COST = 30.0
"""In nanoseconds."""


@lru_cache(maxsize=4 * MAX_ASSETS)
def _fitted(expiry: float, quotes: tuple[float, ...]) -> Smile:
    """Today's smile, from the quotes' log-moneyness and then their volatilities."""
    return Smile(np.full(len(quotes) // 2, expiry), constant(quotes))


class SmileCopulaProcess(CorrelatedProcess["SmileCopula"]):
    """Prices that are each one's quantile function of a correlated normal or t variable."""

    @property
    def _expiry(self) -> float:
        return self.grid.timeline.horizon

    def _quotes(self, asset: int) -> Node:
        """One smile's log-moneyness, and then its volatilities. As time passes its strikes keep
        their volatilities, whose variance then covers only what is left of the expiry."""
        forward = self.approximate_forwards(self.times[-1:])[asset, 0]
        left = math.sqrt(self.step_lengths[0] / self._expiry)
        log_moneyness = log(self.parameters.get("strikes", asset) / forward)
        return concatenate([log_moneyness, left * self.parameters.get("volatilities", asset)])

    @cached_property
    def smiles(self) -> list[Surface]:
        """A bumped model's are refitted from today's, on its grid."""
        model = self.model
        smiles: list[Surface] = []
        forwards = model.forwards(self._expiry)
        for asset, strikes in enumerate(model.strikes):
            if len(strikes) == 1:
                smiles.append(TermStructure(np.array([self._expiry]), self._quotes(asset)[1:]))
                continue
            quotes = (*np.log(strikes / forwards[asset]).tolist(), *model.volatilities[asset])
            try:
                today = _fitted(self._expiry, quotes)
                times = np.full(len(strikes), self._expiry)
                smiles.append(Smile(times, self._quotes(asset), today))
            except NoMinimumError as error:
                raise Refusal(
                    f"the fit of a smile to model.volatilities.{asset} did not converge: {error}. "
                    "Check them, and that each strike is a price"
                ) from None
        return smiles

    def _variances_at(self, asset: int, log_moneyness: Node) -> Node:
        times = np.full(len(log_moneyness), self._expiry)
        return self.smiles[asset].variance_and_slope(times, log_moneyness)[0]

    @cached_property
    def _deviations(self) -> Node:
        if not len(self.step_lengths):
            return constant(np.zeros((self.model.assets, 0)))
        assets = range(self.model.assets)
        return sqrt(stack([self._variances_at(asset, constant([0.0])) for asset in assets]))

    def proxy_deviations(self) -> Node:
        return self._deviations

    def _simulate(self) -> Node:
        today = self.spots[:, None]
        if not len(self.step_lengths):
            return today
        from scipy.special import ndtr, stdtrit  # slow to import

        variables, knots = (self.loadings @ self.normals)[:, 0], SCORES
        if nu := self.model.degrees_of_freedom:
            normal = self.driver.extra_normals(1)
            gammas = pointwise(gamma_from_normal(0.5 * nu), normal, _GAMMA_COST)
            # In asinh, where the knots are about evenly spaced and the lines between them close.
            variables = _asinh(variables / sqrt(gammas * (2.0 / nu)))
            knots = np.arcsinh(-np.sign(SCORES) * stdtrit(nu, ndtr(-np.abs(SCORES))))
        logs = stack([log_quantiles(smile, self._expiry) for smile in self.smiles])
        slopes = (logs[:, 1:] - logs[:, :-1]) / np.diff(knots)
        lines = stack([logs[:, :-1] - slopes * knots[:-1], slopes])
        table = PiecewiseLinear(
            knots[1:-1], stack([transpose(lines[:, i]) for i in range(len(logs))])
        )
        ratios = exp(interpolate(table, clip(variables, knots[0], knots[-1])))
        ends = self.approximate_forwards(self.times[-1:])[:, 0] * ratios
        return transpose(stack([broadcast(self.spots, ends.shape), ends]))

    def missed_quotes(self) -> list[JobWarning]:
        """A warning for each smile that is not close to all its quotes."""
        warnings = []
        for asset, strikes in enumerate(self.model.strikes if len(self.step_lengths) else ()):
            quotes = self._quotes(asset)
            fitted = np.sqrt(self._variances_at(asset, quotes[: len(strikes)]).value / self._expiry)
            errors = np.abs(fitted - quotes.value[len(strikes) :])
            if errors.max() > _MISSED_VOLATILITY:
                message = (
                    f"The smile of asset {asset}, being free of arbitrage, is "
                    f"{100 * errors.max():.2f} volatility points from the quote at the strike "
                    f"{strikes[errors.argmax()]:g}. Check that quote and its neighbours."
                )
                warnings.append(JobWarning("quotes_missed", message))
        return warnings


def _asinh(x: Node) -> Node:
    """ln(x + √(x² + 1)), by a form that keeps its digits for x far below 0."""
    root = sqrt(x * x + 1.0)
    return log(maximum(x, 0.0) * 2.0 + 1.0 / (root + absolute(x)))


class _OneStep(EquityGrid):
    """From today to the one date that the smiles are for."""

    def _usual_step(self) -> float:
        return math.inf

    def conditioning_time(self, interval: FinalInterval) -> float:
        return interval.end


class _SmileCopulaPaths(EquityPaths):
    grid_type: ClassVar = _OneStep

    def __init__(
        self, model: EquityModel, timeline: Timeline, setup: Setup, driver: Driver
    ) -> None:
        super().__init__(model, timeline, setup, driver)
        assert isinstance(self.process, SmileCopulaProcess)
        self.warnings += self.process.missed_quotes()


class SmileCopula(CorrelatedAssets):
    """Prices at the product's maturity, each distributed as its own smile implies, and joined by a
    Gaussian or Student t copula. It says nothing of their paths."""

    schemes: ClassVar = (EXACT,)
    paths_type: ClassVar = _SmileCopulaPaths
    process_type: ClassVar = SmileCopulaProcess

    type: Literal["smile_copula"]
    strikes: Annotated[
        list[Annotated[list[Spot], Field(min_length=1, max_length=MAX_STRIKES)]],
        Field(max_length=MAX_ASSETS),
    ]
    """For each asset, the strikes of its smile, in the unit of its price: at least three, or one
    for a volatility that is the same at every strike."""
    volatilities: Annotated[
        list[Annotated[list[Annotated[float, Field(gt=0, le=10)]], Field(max_length=MAX_STRIKES)]],
        Field(max_length=MAX_ASSETS),
        VOLATILITY,
    ]
    """For each asset, the Black volatility at each of those, for the product's maturity."""
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """Of a t copula: the fewer, the more the extremes come together. Absent for a Gaussian one."""

    @model_validator(mode="after")
    def _check_smiles(self) -> Self:
        require_length("strikes", self.strikes, self.assets, "spots")
        require_length("volatilities", self.volatilities, self.assets, "spots")
        for asset, strikes in enumerate(self.strikes):
            if len(set(strikes)) < len(strikes):
                raise Refusal("must all differ", "strikes", asset)
            if len(strikes) == 2:
                message = "two do not tell a smile's curvature; give three, or one for no smile"
                raise Refusal(message, "strikes", asset)
            if len(self.volatilities[asset]) != len(strikes):
                message = f"needs one entry for each of its {len(strikes)} strikes"
                raise Refusal(message, "volatilities", asset)
        return self

    def forwards(self, expiry: float) -> Floats:
        """`[asset]`, with no bump."""
        times, yields = np.array([expiry]), self.dividend_yields or [0.0] * self.assets
        rate, *paid = (fixed_rate_integral(one)(times).value[0] for one in (self.rate, *yields))
        return np.array(self.spots) * np.exp(rate - np.array(paid))

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        if len(distinct_times(dates)) > 2 or timeline.monitored_until:
            raise Refusal(
                "smile_copula gives the prices on one date alone, and this request needs them on "
                "others too; use local_volatility or multi_black_scholes"
            )
        return dates

    def moved(self, location: Location, value: Node, greek: str, move: Node) -> Node:
        """An asset's vega moves its whole smile."""
        return value + (move[int(location[1])] if greek == "vega" else move)

    def volatility_level(self) -> float:
        return min(map(min, self.volatilities))

    def without_derivative(self) -> dict[str, str]:
        is_t = self.degrees_of_freedom is not None
        reason = {"degrees_of_freedom": "the draws are tabulated for it"} if is_t else {}
        return super().without_derivative() | reason
