"""The LIBOR market model."""

from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from mcrisk.graph import (
    Node,
    broadcast,
    concatenate,
    constant,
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
from mcrisk.graph.structural import Placed, assemble
from mcrisk.models.lmm_step import shifted_forwards
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import principal_components
from mcrisk.schema.base import LIST, NUMBER, OBJECT, Spec, by_shape, require_length
from mcrisk.schema.errors import Location, Refusal
from mcrisk.schema.fields import SAME_TIME, WHOLE, NonNegative
from mcrisk.schema.units import RATE, VOLATILITY
from mcrisk.simulation.paths import RiskFactor
from mcrisk.simulation.rates import CapletDistribution, RateModel, RatePaths
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import Timeline, positions

_MAX_FORWARDS = 400
_MAX_LOADINGS = _MAX_FORWARDS**3  # half a gigabyte: every forward and factor, one step a period
_MAX_VOLATILITIES = 2_000_000  # steps times forwards; each takes eight points of quadrature
_LEAP_YEAR_DRIFT, _MONTH_DRIFT = 365.25 / 365, 3 / 365
"""A date n calendar months on may lie this much after n/12 years. The last forward covers it."""
_NO_CORRELATION = 15.0  # beyond e⁻¹⁵ between neighbours, rounding decides the components
_CORRECTED = Scheme("predictor_corrector", 2, min_steps=1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # for ∫σ² dt over a step
_VARIANCE_PANELS = 8  # of that quadrature, over a caplet's whole life
_DELTA_SCALE = 0.2  # a value curves over a move of this share of a shifted forward
_VEGA_SCALE = 0.1  # a usual volatility, since each forward has its own


def _discount_step(bond: Node, level: Node, accrual: Node, base: Node) -> Node:
    """The bond to one period later: divided by 1 + τ·L, where `base` = 1 − τ·shift."""
    return bond / (base + accrual * level)


class LmmPaths(RatePaths["Lmm"]):
    """Paths of the forwards under the spot measure. A level is a forward plus the shift."""

    @cached_property
    def _forward_count(self) -> int:
        """How many forwards the products need. Under the spot measure later ones do not move
        them."""
        return max(int(self.model.pillar(self.timeline.end)), 1)

    def _on_grid(self, periods: Integers) -> Integers:
        """The position in the grid of each period's start."""
        return positions(self.times, periods * self.model.accrual)

    @cached_property
    def _initial(self) -> Node:
        """`[forward]`: today's levels."""
        return self.parameters.get("forwards")[: self._forward_count] + self.parameters.get("shift")

    def _discounted(self, levels: Node) -> Node:
        """1, then the bonds that successive forwards imply."""
        base = 1.0 - self.model.accrual * self.parameters.get("shift")
        if not levels.varies:
            logs = running_total(log(base + self.model.accrual * levels))
            return exp(-concatenate([[0.0], logs]))
        return scan(_discount_step, [1.0], level=levels, accrual=self.model.accrual, base=base)[0]

    def discount_factors(self, times: Floats) -> Node:
        bonds = self._discounted(self._initial)[self.model.pillar(times)]
        if self.model.is_off_tenor(times).any():
            bonds *= self._stub_growth(times, self._initial[self._stub_periods(times)])
        return self._accrued(bonds)

    def _stub_periods(self, times: Floats) -> Integers:
        """The period in which each time falls, or the last one for a time just beyond it."""
        return np.maximum(self.model.pillar(times) - 1, 0)

    def _stub_growth(self, times: Floats, levels: Node) -> Node:
        """1 + (Tₖ − T)·L: a bond to a time T over the bond to the end Tₖ of T's period.

        It is linear in that period's forward L, so it allows no arbitrage (Schlögl, 2002).
        """
        stubs = self.model.pillar(times) * self.model.accrual - times
        rates = levels - self.parameters.get("shift")
        return 1.0 + np.where(self.model.is_off_tenor(times), stubs, 0.0) * rates

    def _accrued(self, bonds: Node) -> Node:
        """From today's values to those at the start of the paths."""
        if not self.setup.elapsed:
            return bonds
        first = self._discounted(self._initial[:1])[1]
        return bonds * power(first, -self.setup.elapsed / self.model.accrual)

    @property
    def _running_periods(self) -> Integers:
        """The period in which each date of the grid lies."""
        return np.floor(self.times.clip(0.0) / self.model.accrual + 1e-9).astype(np.int64)

    def deviations(self, time: float) -> Floats:
        logs = self._deviations(np.zeros(1), np.array([time])).value
        later = len(self.model.forwards) - self._forward_count
        return (np.array(self.model.forwards) + self.model.shift) * np.pad(logs, (0, later), "edge")

    def delta_scales(self) -> Floats:
        return _DELTA_SCALE * (np.array(self.model.forwards) + self.model.shift)

    @cached_property
    def _factor_loadings(self) -> Node:
        """`[forward, factor]`, rows of length 1: the correlation's leading components."""
        model = self.model
        live = max(len(model.forwards) - 1, 1)
        gaps = model.accrual * np.abs(np.subtract.outer(np.arange(live), np.arange(live)))
        factors = min(model.factors or live, live) if model.correlation_decay else 1

        def directions(decay: Floats) -> Floats:
            correlation = np.exp(-min(float(decay), _NO_CORRELATION / model.accrual) * gaps)
            variances, vectors = principal_components(correlation)
            rows = vectors[:, :factors] * np.sqrt(variances[:factors])
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
            return np.vstack([rows[:1], rows])[: self._forward_count]

        return smooth_function(directions, self.parameters.get("correlation_decay"))

    @cached_property
    def _volatility_parameters(self) -> list[Node]:
        """The humps' a, b, c and d, each for every forward. Only d if no forward has a hump."""
        listed, count = isinstance(self.model.volatilities, list), self._forward_count
        places = [("volatilities", i) if listed else ("volatilities",) for i in range(count)]
        humped = [isinstance(self.parameters.field(*place), Hump) for place in places]
        get, zero = self.parameters.get, constant(0.0)

        def column(name: str) -> Node:
            entries = [
                get(*place, name) if has_hump else get(*place) if name == "d" else zero
                for place, has_hump in zip(places, humped, strict=True)
            ]
            return stack(entries) if listed else broadcast(entries[0], (count,))

        d = column("d") + self.parameters.move("vega")[:count]
        return [*map(column, "abc"), d] if any(humped) else [d]

    def _deviations(self, starts: Floats, ends: Floats) -> Node:
        """√∫σ² dt of each forward, for times that broadcast to `[..., forward]`."""
        *hump, d = self._volatility_parameters
        halves = 0.5 * (ends - starts) + np.zeros(self._forward_count)
        if not hump:  # spares every tile the quadrature's adjoint
            return sqrt(d * d * (2.0 * halves))
        a, b, c = hump
        nodes = np.multiply.outer(_NODES, halves) + starts + halves
        to_fixing = np.maximum(self.model.accrual * np.arange(self._forward_count) - nodes, 0.0)
        sigma = (a + b * to_fixing) * exp(-c * to_fixing) + d
        return sqrt(total(sigma * sigma * np.multiply.outer(_WEIGHTS, halves)))

    @cached_property
    def _step_deviations(self) -> Node:
        """`[step, forward]`: σ√Δt."""
        entries = len(self.step_lengths) * self._forward_count
        if entries > _MAX_VOLATILITIES or entries * self._factor_loadings.shape[1] > _MAX_LOADINGS:
            raise Refusal(
                f"The LIBOR market model is limited to {_MAX_VOLATILITIES:,} time steps times "
                f"forwards, and to {_MAX_LOADINGS:,} of those times factors. Use fewer "
                "steps_per_year, or fewer factors."
            )
        return self._deviations(self.times[:-1, None], self.times[1:, None])

    def _factor_sizes(self) -> Floats:
        largest = self._step_deviations.value.max(axis=0, initial=0.0)
        return self._factor_loadings.value * largest[:, None]

    @cached_property
    def _levels(self) -> Node:
        """`[date, forward]`: forward + shift, up to each forward's fixing."""
        first = self._running_periods[:-1] + 1
        loadings = self._step_deviations[:, :, None] * self._factor_loadings
        offset = 1.0 / self.model.accrual - self.parameters.get("shift")
        correct = self.setup.scheme is _CORRECTED
        return shifted_forwards(
            self._initial, loadings, offset, self.normals, first, correct=correct
        )

    def _fixings(self, periods: Integers) -> Node:
        """Each period's level on the date when it fixes."""
        return self._levels[self._on_grid(periods), periods]

    def _growth(self, periods: Integers) -> Node:
        """1 + τ·L of each period, at its fixing."""
        return 1.0 + self.model.accrual * (self._fixings(periods) - self.parameters.get("shift"))

    def _bank_deflators(self) -> Node:
        """Between the tenor's dates, money is held in the bond to the next of them."""
        ends = [interval.end for interval in self.timeline.final_intervals]
        if not self.model.is_off_tenor(np.append(self.timeline.dates, ends)).any():
            periods = self._running_periods  # the other dates are steps, where nothing is observed
            return self._accrued(self._discounted(self._fixings(np.arange(periods[-1])))[periods])
        if self.setup.moment_matching:
            raise Refusal(
                "moment_matching needs every date to be a multiple of the model's accrual. Use "
                "control_variates or sobol."
            )
        times = np.append(0.0, self.times[1:])  # theta moves the first
        pillars, fixings = self.model.pillar(times), self._fixings(self._stub_periods(times))
        to_pillars = self._discounted(self._fixings(np.arange(pillars[-1])))[pillars]
        return self._accrued(to_pillars * self._stub_growth(times, fixings))

    def _bonds(self, times: Floats, maturities: Floats) -> Node:
        model = self.model
        starts, ends = model.pillar(times), model.pillar(maturities)
        if (ends == starts + 1).all() and not model.is_off_tenor(
            np.append(times, maturities)
        ).any():
            return 1.0 / self._growth(starts)
        parts, dates = [], positions(self.times, times)
        for date in np.unique(dates).tolist():
            rows = np.flatnonzero(dates == date)
            start, time = starts[rows[:1]], times[rows[:1]]
            bonds = self._curve(date, int(start[0]), int(ends[rows].max()))[ends[rows] - start]
            if model.is_off_tenor(maturities[rows]).any():
                bonds *= self._stub_growth(
                    maturities[rows], self._level_on_date(date, maturities[rows])
                )
            if model.is_off_tenor(time).any():
                bonds /= self._stub_growth(time, self._level_on_date(date, time))
            parts.append(Placed(broadcast(bonds, rows.shape), (rows,)))
        return assemble(times.shape, parts, disjoint=True)

    @cached_property
    def _curves(self) -> dict[int, Node]:
        return {}

    def _curve(self, date: int, start: int, end: int) -> Node:
        """On a date of the grid, the bonds from the tenor's date `start` to each from there to at
        least `end`. The longest such curve serves every bond that is read on that date."""
        if date not in self._curves or len(self._curves[date]) <= end - start:
            levels = (self._levels[date] if date else self._initial)[start:end]
            self._curves[date] = self._discounted(levels) if len(levels) else constant([1.0])
        return self._curves[date]

    def _level_on_date(self, date: int, times: Floats) -> Node:
        """The level of each time's period on a date of the grid, or at its fixing if earlier."""
        periods = self._stub_periods(times)
        if not date:
            return self._initial[periods]
        fixed = self._on_grid(np.minimum(periods, self._running_periods[date]))
        return self._levels[np.where(periods <= self._running_periods[date], fixed, date), periods]

    @property
    def has_one_state(self) -> bool:
        return False

    def _risk_factors(self) -> dict[str, RiskFactor]:
        return super()._risk_factors() | {"halfway_bond": self._halfway_bonds}

    def _halfway_bonds(self, times: Floats) -> Node:
        """At each time, the bond that matures halfway to the last one."""
        halfway = (self.model.pillar(times) + self._forward_count + 1) // 2
        return self.bonds(times, np.maximum(self.model.accrual * halfway, times))

    def driving_normals(self, asset: int) -> Node:
        """The normals that move the forwards' average."""
        direction = total(self._factor_loadings)
        return (direction / sqrt(total(direction * direction))) @ self.normals

    def caplet_distribution(
        self, times: ArrayLike, starts: Floats, ends: Floats
    ) -> CapletDistribution | None:
        periods = self.model.period(starts)
        is_off_tenor = self.model.is_off_tenor(np.append(starts, ends)).any()
        if is_off_tenor or (self.model.period(ends) != periods + 1).any():
            return None
        seen_from, rows = np.unique(np.broadcast_to(times, starts.shape), return_inverse=True)
        left = np.maximum(
            self.model.accrual * np.arange(self._forward_count) - seen_from[:, None], 0.0
        )
        edges = (
            seen_from[:, None] + np.linspace(0.0, 1.0, _VARIANCE_PANELS + 1)[:, None, None] * left
        )
        deviations = self._deviations(edges[:-1], edges[1:])
        variances = total(deviations * deviations)[rows, periods]
        return CapletDistribution(self.parameters.get("shift"), variances)


class Hump(Spec):
    """σ = (a + b·τ)·exp(−c·τ) + d, where τ is the years left until the forward fixes."""

    a: Annotated[float, VOLATILITY]
    """A volatility, as a decimal: σ is a + d at the fixing."""
    b: Annotated[float, VOLATILITY]
    """The hump's slope, in volatility per year."""
    c: NonNegative
    """The hump's decay, per year."""
    d: Annotated[float, VOLATILITY]
    """A volatility, as a decimal: where σ tends far from the fixing."""

    def lowest(self, years: float) -> float:
        """The lowest volatility of a forward that fixes in this many years."""
        left = np.linspace(0.0, years, 200)
        return float(((self.a + self.b * left) * np.exp(-self.c * left) + self.d).min())


_Single = Annotated[NonNegative, NUMBER] | Annotated[Hump, OBJECT]
_Volatility = Annotated[_Single, by_shape("a number, or an object with a, b, c and d")]


class Lmm(RateModel):
    """The LIBOR market model: each forward plus the shift is lognormal. Forward i starts at
    i·accrual; the first is set."""

    schemes: ClassVar = (_CORRECTED, Scheme("euler", 12, min_steps=1))
    paths_type: ClassVar = LmmPaths
    greek_fields: ClassVar = {"delta": ("forwards",), "vega": (), "rho": ("forwards",)}

    type: Literal["lmm"]
    accrual: Annotated[float, Field(ge=1 / 366, le=10)]
    """Each forward's period, in years."""
    forwards: Annotated[list[float], Field(min_length=1, max_length=_MAX_FORWARDS), RATE]
    """Simple rates, as decimals."""
    volatilities: Annotated[
        _Single | Annotated[list[_Volatility], Field(max_length=_MAX_FORWARDS), LIST],
        by_shape("a volatility or a list of them"),
        VOLATILITY,
    ]
    """Lognormal volatilities as decimals: one for each forward, or one for all."""
    correlation_decay: NonNegative = 0.0
    """Per year: two forwards are correlated by exp(−decay·|Tᵢ − Tⱼ|)."""
    factors: Annotated[int, Field(ge=1, le=_MAX_FORWARDS), WHOLE] | None = None
    """The correlation is cut to this rank, with each volatility kept; by default it is not cut."""
    shift: Annotated[NonNegative, RATE] = 0.0
    """How far below 0 a forward may go, as a decimal."""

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
                    "turns negative before the forward fixes. Raise a, b or d.",
                    "volatilities",
                    *([i] if listed else []),
                )
        return self

    def period(self, times: ArrayLike) -> Integers:
        """The number of the period that starts at each time of the tenor."""
        return np.rint(np.asarray(times) / self.accrual).astype(np.int64)

    def next_period(self, times: ArrayLike) -> Integers:
        """The number of the first period that starts at or after each time."""
        return np.ceil((np.asarray(times) - SAME_TIME) / self.accrual).astype(np.int64)

    def pillar(self, times: ArrayLike) -> Integers:
        """The first date of the tenor at or after each time, counted from 0; else its last."""
        return np.minimum(self.next_period(times), len(self.forwards))

    def is_off_tenor(self, times: Floats) -> NDArray[np.bool_]:
        """Whether each time falls strictly inside a period."""
        return self.next_period(times) * self.accrual - times > SAME_TIME

    def conditioning_time(self, end: float) -> float | None:
        return int(self.period(end)) // 2 * self.accrual or None

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        last = int((dates.max(initial=0.0) + SAME_TIME) / self.accrual)
        return np.append(self.accrual * np.arange(last + 1), dates[self.is_off_tenor(dates)])

    def greek_shape(self, greek: str) -> tuple[int, ...]:
        return () if greek == "rho" else (len(self.forwards),)

    def moved(self, location: Location, value: Node, greek: str, move: Node) -> Node:
        if greek == "rho":
            return value + (value + 1.0 / self.accrual) * (exp(move * self.accrual) - 1.0)
        return value + move

    @property
    def curve_times(self) -> Floats:
        return self.accrual * np.arange(1.0, len(self.forwards) + 1)

    def volatility_level(self) -> float:
        return _VEGA_SCALE

    def without_derivative(self) -> dict[str, str]:
        return {} if self.correlation_decay else {"correlation_decay": "it is at its bound"}

    def check_horizon(self, time: float) -> None:
        end = self.curve_times[-1]
        if time > end * _LEAP_YEAR_DRIFT + _MONTH_DRIFT:
            raise Refusal(
                f"the time {time:g} is after the model's last forward ends, at {end:g}; "
                f"add forwards to the model"
            )
