"""A volatility that depends on the time and the price."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mcrisk.graph import (
    Node,
    PiecewiseLinear,
    constant,
    exp,
    scan,
    transpose,
)
from mcrisk.graph.piecewise_linear import interpolate
from mcrisk.models.carry import CarryProcess, SpotModel
from mcrisk.models.diffusion import DIFFUSION_SCHEMES, LOG_EULER, log_euler_step, price_step
from mcrisk.models.surface_slices import FAITHFUL_ENOUGH, INSTANT, SurfaceSlices
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec, require_length
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import NonNegative, Time, require_distinct
from mcrisk.schema.units import VOLATILITY
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.scheme import Scheme

_MAX_POINTS = 500
_WING_ALLOWANCE = 0.29  # 1,000% then counts as under the 300% from which a volatility is warned of
_MAX_TABLE = 10_000_000  # each step has its own row of the surface, at 16 bytes a level
_MOST_DEFAULT_STEPS = 6000  # what bias is left then is measured, and warned of


def _volatility(price: Node, intercept: Node, slope: Node, root_length: Node) -> Node:
    """σ(S)·S·√Δt, where σ(S) = intercept + slope·S between the two levels around the price."""
    return root_length * (intercept + slope * price) * price


def _log_euler_step(
    price: Node, intercept: Node, slope: Node, root_length: Node, **inputs: Node
) -> Node:
    return log_euler_step(price, root_length * (intercept + slope * price), **inputs)


class LocalVolatilityProcess(CarryProcess["LocalVolatility"]):
    """Prices stepped through the surface, which is first averaged if it is too rough for a step."""

    @cached_property
    def _given_slices(self) -> SurfaceSlices:
        volatilities = self.parameters.get("surface", "volatilities")
        return self.model.slices(volatilities, self.grid.timeline.horizon)

    @cached_property
    def _slices(self) -> SurfaceSlices:
        slices, grid = self._given_slices, self.grid
        if slices.is_smooth_for(grid.usual_step):
            return slices
        return slices.averaged_for(grid.usual_step * grid.setup.coarsening / grid.setup.refinement)

    def step_warnings(self) -> list[JobWarning]:
        """The bias pilot cannot see the averaging's error, which is alike at two step sizes."""
        if not len(self.step_lengths) or self._slices is self._given_slices:
            return []
        error = self._given_slices.averaging_error(self._slices)
        message = (
            "The local volatility has ripples that these time steps cannot follow. They were "
            f"averaged out, which moves an implied volatility by about {100 * error:.1g}% of "
            "itself. Raise simulation.steps_per_year, or smooth the surface."
        )
        return [JobWarning("discretisation_bias", message)] if error > FAITHFUL_ENOUGH else []

    def _in_mid_step(self, times: Floats) -> PiecewiseLinear:
        """The volatility as a function of the price, in the middle of each interval."""
        slices = self._slices
        if (len(times) - 1) * max(len(slices.levels), len(slices.times)) > _MAX_TABLE:
            raise Refusal(
                "Time steps times the surface's levels, or its times, are limited to "
                f"{_MAX_TABLE:,}. Use fewer steps_per_year, or a smaller surface."
            )
        return slices.at(0.5 * (times[:-1] + times[1:]))

    def _simulate(self) -> Node:
        scheme = self.scheme
        return scan(
            _log_euler_step if scheme is LOG_EULER else price_step(scheme.name, _volatility),
            [self.spots],
            self._in_mid_step(self.times),
            root_length=np.sqrt(self.step_lengths),
            growth=exp(self.step_carry),
            normal=self.normals,
        )[0]

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        return (interpolate(self._in_mid_step(times), prices[0]) * np.sqrt(np.diff(times)))[None]

    def proxy_deviations(self) -> Node:
        smiles = self._in_mid_step(self.times)
        line = smiles.coefficients[:, int(np.searchsorted(smiles.knots, self.model.spot, "right"))]
        return ((line[:, 0] + line[:, 1] * self.spots) * np.sqrt(self.step_lengths))[None]


def _allowance_for_wings(surface: "Surface") -> float:
    """A table that is mostly in decimals may reach 1,000% in its wings, as a fitted one does."""
    return 1.0 if np.median(surface.volatilities) > VOLATILITY.largest else _WING_ALLOWANCE


class Surface(Spec):
    """Bilinear between its points, and flat outside them."""

    times: Annotated[
        list[Time], Field(min_length=1, max_length=_MAX_POINTS), AfterValidator(require_distinct)
    ]
    """Years or dates, in any order."""
    levels: Annotated[list[NonNegative], Field(min_length=1, max_length=_MAX_POINTS)]
    """Prices, in any order."""
    volatilities: Annotated[
        list[Annotated[list[NonNegative], Field(max_length=_MAX_POINTS, fail_fast=True)]],
        Field(max_length=_MAX_POINTS, fail_fast=True),
        VOLATILITY.scaled_by(_allowance_for_wings),
    ]
    """Local volatilities as decimals: a row for each time, with an entry for each level."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.levels)) < len(self.levels):
            raise Refusal("a level is repeated", "levels")
        require_length("volatilities", self.volatilities, len(self.times), "times")
        for i, row in enumerate(self.volatilities):
            if len(row) != len(self.levels):
                message = f"has {len(row)} entries, but levels has {len(self.levels)}"
                raise Refusal(message, "volatilities", i)
        return self


class LocalVolatility(SpotModel):
    """dS = (r − q)·S dt + σ(t, S)·S dW."""

    # The surface's kinks hold every scheme to weak order 1. Milstein's has the least bias in the
    # wings.
    schemes: ClassVar = (
        *(replace(DIFFUSION_SCHEMES[i], steps_per_year=160, weak_order=1) for i in (1, 0, 2)),
        LOG_EULER,
    )
    process_type: ClassVar = LocalVolatilityProcess
    greek_fields: ClassVar = SpotModel.greek_fields | {"vega": ("surface",)}

    type: Literal["local_volatility"]
    surface: Surface
    """Volatilities by time and price level."""

    def slices(self, volatilities: Node, horizon: float) -> SurfaceSlices:
        """The surface in order, with these volatilities in place of the request's."""
        times, levels = np.array(self.surface.times), np.array(self.surface.levels)
        by_level = transpose(volatilities[np.argsort(times)])[np.argsort(levels)]
        unbumped = np.array(self.surface.volatilities)[np.argsort(times)].T[np.argsort(levels)]
        return SurfaceSlices(
            np.sort(times), np.sort(levels), by_level, unbumped, self.spot, horizon
        )

    def default_step(self, scheme: Scheme, horizon: float) -> float:
        """The usual step, halved until it follows the surface."""
        step = super().default_step(scheme, horizon)
        slices = self.slices(constant(self.surface.volatilities), horizon)
        while 0 < 2 * horizon / step <= _MOST_DEFAULT_STEPS and not slices.suits(step):
            step /= 2
        return step

    def knots(self) -> Sequence[float]:
        slices = self.slices(constant(self.surface.volatilities), math.inf)
        times = slices.resolving_times()
        is_before_jump = np.diff(times, append=math.inf) < INSTANT
        return [*super().knots(), *times[~is_before_jump].tolist()]
