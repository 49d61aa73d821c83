"""The LIBOR market model."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from mcrisk.graph import (
    Node,
    concatenate,
    exp,
    log,
    power,
    running_total,
    scan,
    smooth_function,
    sqrt,
    stack,
    total,
)
from mcrisk.graph.node import Varies
from mcrisk.graph.structural import Placed, assemble
from mcrisk.market.base import Scheme
from mcrisk.market.rates import CapletLaw, RateMarket, RateModel
from mcrisk.market.timeline import LastLeg, positions
from mcrisk.models.lmm_step import Levels
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.schema.base import LIST, NUMBER, OBJECT, Spec, by_shape, require_length
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.fields import SAME_TIME, WHOLE, NonNegative

_MOST_FORWARDS = 400
_NO_CORRELATION = 15.0  # beyond e⁻¹⁵ between neighbours, rounding decides the components
_CORRECTED = Scheme("predictor_corrector", 2, fewest_steps=1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _discount_step(bond: Node, level: Node, accrual: Node, base: Node) -> Node:
    return bond / (base + accrual * level)


class _Market(RateMarket["Lmm"]):
    def _period(self, times: ArrayLike) -> Integers:
        return np.rint(np.asarray(times) / self.model.accrual).astype(np.int64)

    @cached_property
    def _count(self) -> int:
        """Later forwards move no earlier one under the spot measure, so they are left out."""
        return max(int(self._period(max(self.timeline.horizon, self.timeline.last_maturity))), 1)

    def conditioning_time(self, leg: LastLeg) -> float | None:
        periods = int(self._period(leg.end)) // 2
        return periods * self.model.accrual if self.setup.conditional and periods else None

    def _dates(self) -> Floats:
        return self.model.accrual * np.arange(
            int(self._period(super()._dates().max(initial=0.0))) + 1, dtype=np.float64
        )

    def _on_grid(self, periods: Integers) -> Integers:
        return positions(self.times, periods * self.model.accrual)

    @cached_property
    def _initial(self) -> Node:
        return self.parameters.get("forwards")[: self._count] + self.parameters.get("shift")

    def _discounted(self, levels: Node) -> Node:
        """1, then the bonds that successive forwards imply."""
        base = 1.0 - self.model.accrual * self.parameters.get("shift")
        if not levels.varies:
            logs = running_total(log(base + self.model.accrual * levels))
            return exp(-concatenate([[0.0], logs]))
        return scan(_discount_step, [1.0], level=levels, accrual=self.model.accrual, base=base)[0]

    def discount_factors(self, times: Floats) -> Node:
        return self._accrued(self._discounted(self._initial)[self._period(times)])

    def _accrued(self, bonds: Node) -> Node:
        """From today's values to those at the start of the paths."""
        if not self.setup.elapsed:
            return bonds
        first = self._discounted(self._initial[:1])[1]
        return bonds * power(first, -self.setup.elapsed / self.model.accrual)

    @property
    def _running_periods(self) -> Integers:
        return np.floor(self.times.clip(0.0) / self.model.accrual + 1e-9).astype(np.int64)

    def delta_scales(self) -> Floats:
        return 0.2 * (np.array(self.model.forwards) + self.model.shift)

    @cached_property
    def _directions(self) -> Node:
        """`[forward, factor]`, rows of length 1: the correlation's leading components."""
        model = self.model
        live = max(len(model.forwards) - 1, 1)
        gaps = model.accrual * np.abs(np.subtract.outer(np.arange(live), np.arange(live)))
        factors = min(model.factors or live, live) if model.correlation_decay else 1

        def directions(decay: Floats) -> Floats:
            variances, vectors = principal_components(
                np.exp(-min(float(decay), _NO_CORRELATION / model.accrual) * gaps)
            )
            rows = vectors[:, :factors] * np.sqrt(variances[:factors])
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            return np.vstack([rows[:1], rows])[: self._count]

        return smooth_function(directions, self.parameters.get("correlation_decay"))

    @cached_property
    def _shapes(self) -> list[Node]:
        """a, b, c and d, each for every forward."""
        rows = []
        for i in range(self._count):
            listed = isinstance(self.model.volatilities, list)
            place = ("volatilities", i) if listed else ("volatilities",)
            if isinstance(self.parameters.field(*place), Hump):
                rows.append(stack([self.parameters.get(*place, name) for name in "abcd"]))
            else:
                rows.append(self.parameters.get(*place) * np.array([0.0, 0.0, 0.0, 1.0]))
        table = stack(rows)
        a, b, c, d = (table[:, column] for column in range(4))
        return [a, b, c, d + self.parameters.move("vega")[: self._count]]

    def _deviations(self, starts: Floats, ends: Floats) -> Node:
        """√∫σ² dt of each forward, for times that broadcast to `[..., forward]`."""
        a, b, c, d = self._shapes
        halves = 0.5 * (ends - starts) + np.zeros(self._count)
        nodes = np.multiply.outer(_NODES, halves) + starts + halves
        to_fixing = np.maximum(self.model.accrual * np.arange(self._count) - nodes, 0.0)
        sigma = (a + b * to_fixing) * exp(-c * to_fixing) + d
        return sqrt(total(sigma * sigma * np.multiply.outer(_WEIGHTS, halves)))

    @cached_property
    def _step_deviations(self) -> Node:
        return self._deviations(self.times[:-1, None], self.times[1:, None])

    def _factor_sizes(self) -> Floats:
        return (
            self._directions.value * self._step_deviations.value.max(axis=0, initial=0.0)[:, None]
        )

    @cached_property
    def _levels(self) -> Node:
        """`[date, forward]`: forward + shift, up to each forward's fixing."""
        first = self._running_periods[:-1] + 1
        loadings = self._step_deviations[:, :, None] * self._directions
        offset = 1.0 / self.model.accrual - self.parameters.get("shift")
        operation = Levels(first, self.setup.scheme is _CORRECTED)
        inputs = [self._initial, loadings, offset, self.normals]
        return Node(operation, inputs, (len(self.times), self._count), Varies.BY_PATH)

    def _fixings(self, periods: Integers) -> Node:
        return self._levels[self._on_grid(periods), periods]

    def _bank_deflators(self) -> Node:
        """Off the tenor's dates, which no product asks for, it holds the last one's value."""
        periods = self._running_periods
        return self._accrued(self._discounted(self._fixings(np.arange(periods[-1])))[periods])

    def _bonds(self, times: Floats, maturities: Floats) -> Node:
        starts, ends = self._period(times), self._period(maturities)
        if (ends == starts + 1).all():
            return 1.0 / (
                1.0 + self.model.accrual * (self._fixings(starts) - self.parameters.get("shift"))
            )
        parts = []
        for start in np.unique(starts).tolist():
            rows = np.flatnonzero(starts == start)
            date = int(self._on_grid(np.array(start)))
            levels = (self._levels[date] if date else self._initial)[start : ends[rows].max()]
            parts.append(Placed(self._discounted(levels)[ends[rows] - start], (rows,)))
        return assemble(times.shape, parts, disjoint=True)

    @property
    def has_one_state(self) -> bool:
        return False

    def caplet_law(self, time: float, starts: Floats, ends: Floats) -> CapletLaw | None:
        periods = self._period(starts)
        if (self._period(ends) != periods + 1).any():
            return None
        fixings = self.model.accrual * np.arange(self._count)
        edges = time + np.linspace(0.0, 1.0, 9)[:, None] * np.maximum(fixings - time, 0.0)
        deviations = self._deviations(edges[:-1], edges[1:])
        return CapletLaw(self.parameters.get("shift"), total(deviations * deviations)[periods])


class Hump(Spec):
    """σ = (a + b·τ)·exp(−c·τ) + d, where τ is the years left until the forward fixes."""

    a: float
    b: float
    c: NonNegative
    d: float

    def lowest(self, years: float) -> float:
        left = np.linspace(0.0, years, 200)
        return float(((self.a + self.b * left) * np.exp(-self.c * left) + self.d).min())


_Single = Annotated[NonNegative, NUMBER] | Annotated[Hump, OBJECT]
_Volatility = Annotated[_Single, by_shape("a number, or an object with a, b, c and d")]


class Lmm(RateModel):
    """Each forward plus the shift is lognormal. Forward i starts at i·accrual; the first is set."""

    schemes: ClassVar = (_CORRECTED, Scheme("euler", 12, fewest_steps=1))
    market_type: ClassVar = _Market
    greek_fields: ClassVar = {"delta": ("forwards",), "vega": (), "rho": ("forwards",)}

    type: Literal["lmm"]
    accrual: Annotated[float, Field(ge=1 / 366, le=10)]
    """Each forward's period, in years."""
    forwards: Annotated[list[float], Field(min_length=1, max_length=_MOST_FORWARDS)]
    """Simple rates, as decimals."""
    volatilities: Annotated[
        _Single | Annotated[list[_Volatility], LIST], by_shape("a volatility or a list of them")
    ]
    """Lognormal volatilities as decimals: one for each forward, or one for all."""
    correlation_decay: NonNegative = 0.0
    """Per year: two forwards are correlated by exp(−decay·|Tᵢ − Tⱼ|)."""
    factors: Annotated[int, Field(ge=1, le=_MOST_FORWARDS), WHOLE] | None = None
    """The correlation is cut to this rank, with each volatility kept; by default it is not cut."""
    shift: NonNegative = 0.0
    """How far below 0 a forward may go."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shift * self.accrual >= 1:
            raise Refusal("must be under 1/accrual, or a bond could be worth less than 0", "shift")
        for i, forward in enumerate(self.forwards):
            if forward + self.shift <= 0:
                raise Refusal("forward + shift must be positive; raise the shift", "forwards", i)
        listed = self.volatilities if isinstance(self.volatilities, list) else None
        if listed is not None:
            require_length("volatilities", listed, len(self.forwards), "forwards")
        for i, volatility in enumerate(listed or [self.volatilities] * len(self.forwards)):
            if isinstance(volatility, Hump) and volatility.lowest(i * self.accrual) < 0:
                raise Refusal(
                    "turns negative before its fixing", "volatilities", *([i] if listed else [])
                )
        return self

    def greek_shape(self, greek: str) -> tuple[int, ...]:
        return () if greek == "rho" else (len(self.forwards),)

    def moved(self, location: Location, value: Node, greek: str, move: Node) -> Node:
        if greek == "rho":
            return value + (value + 1.0 / self.accrual) * (exp(move * self.accrual) - 1.0)
        return value + move

    def volatility_level(self) -> float:
        return 0.1

    def without_derivative(self) -> dict[str, str]:
        return {} if self.correlation_decay else {"correlation_decay": "it is at its bound"}

    def check_dates(self, times: ArrayLike) -> None:
        dates, end = (
            np.atleast_1d(np.asarray(times, dtype=np.float64)),
            len(self.forwards) * self.accrual,
        )
        on_tenor = np.abs(dates - self.accrual * np.rint(dates / self.accrual)) <= 0.4 * SAME_TIME
        for date in dates[(dates > 0) & (~on_tenor | (dates > end + SAME_TIME))]:
            raise Refusal(
                f"needs the time {date:.10g}, which is off the model's tenor: dates must be "
                f"multiples of {self.accrual:g} up to {end:g}"
            )
