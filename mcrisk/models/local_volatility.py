"""A volatility that depends on the time and the price."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from mcrisk.graph import Node, PiecewiseLinear, concatenate, exp, reshape, scan, stack, transpose
from mcrisk.graph.piecewise_linear import interpolate
from mcrisk.models.carry import CarryProcess, SpotModel
from mcrisk.models.diffusion import DIFFUSION_SCHEMES, LOG_EULER, log_euler_step, price_step
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec, require_length
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import NonNegative, Time, require_distinct
from mcrisk.schema.units import VOLATILITY

_MAX_POINTS = 500


def _volatility(price: Node, intercept: Node, slope: Node, root: Node) -> Node:
    return root * (intercept + slope * price) * price


def _log_euler_step(price: Node, intercept: Node, slope: Node, root: Node, **inputs: Node) -> Node:
    return log_euler_step(price, root * (intercept + slope * price), **inputs)


class LocalVolatilityProcess(CarryProcess["LocalVolatility"]):
    @cached_property
    def _table(self) -> Node:
        """`[time, piece, 2]` at the surface's own times, in order."""
        surface = self.model.surface
        levels = np.sort(surface.levels)
        rows = self.parameters.get("surface", "volatilities")[np.argsort(surface.times)]
        columns = transpose(rows)[np.argsort(surface.levels)]
        slopes = (columns[1:] - columns[:-1]) / np.diff(levels)[:, None]
        flat = np.zeros((1, len(rows)))
        intercepts = [columns[:1], columns[:-1] - slopes * levels[:-1, None], columns[-1:]]
        table = stack([concatenate(intercepts), concatenate([flat, slopes, flat])])
        pieces = len(levels) + 1
        by_piece = reshape(transpose(table), 2 * pieces, len(rows))
        return reshape(transpose(by_piece), len(rows), pieces, 2)

    def _lines(self, times: Floats) -> PiecewiseLinear:
        """The surface in the middle of each interval."""
        knots = np.sort(self.model.surface.times)
        middles = 0.5 * (times[:-1] + times[1:])
        shares = np.array([np.interp(middles, knots, unit) for unit in np.eye(len(knots))])
        return PiecewiseLinear(np.sort(self.model.surface.levels), shares.T @ self._table)

    def _simulate(self) -> Node:
        scheme = self.scheme
        return scan(
            _log_euler_step if scheme is LOG_EULER else price_step(scheme.name, _volatility),
            [self.spots],
            self._lines(self.times),
            root=np.sqrt(self.step_lengths),
            growth=exp(self.step_carry),
            normal=self.normals,
        )[0]

    def local_deviations(self, prices: Node, times: Floats) -> Node:
        return (interpolate(self._lines(times), prices[0]) * np.sqrt(np.diff(times)))[None]

    def proxy_deviations(self) -> Node:
        lines = self._lines(self.times)
        line = lines.coefficients[:, int(np.searchsorted(lines.knots, self.model.spot, "right"))]
        return ((line[:, 0] + line[:, 1] * self.spots) * np.sqrt(self.step_lengths))[None]


class Surface(Spec):
    """Bilinear between its points, and flat outside them."""

    times: Annotated[
        list[Time], Field(min_length=1, max_length=_MAX_POINTS), AfterValidator(require_distinct)
    ]
    """Years or dates, in any order."""
    levels: Annotated[list[NonNegative], Field(min_length=1, max_length=_MAX_POINTS)]
    """Prices, in any order."""
    volatilities: Annotated[
        list[Annotated[list[NonNegative], Field(max_length=_MAX_POINTS)]],
        Field(max_length=_MAX_POINTS),
        VOLATILITY,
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

    def knots(self) -> Sequence[float]:
        """The surface's times, and more where it changes fast, so that no burst falls between
        steps."""
        times = np.sort(self.surface.times)
        rows = np.array(self.surface.volatilities)[np.argsort(self.surface.times)]
        changes = (
            np.abs(np.diff(rows, axis=0)) / np.maximum(np.maximum(rows[1:], rows[:-1]), 1e-9)
        ).max(axis=1)
        inner = [
            np.linspace(a, b, 2 + int(12 * c))
            for a, b, c in zip(times, times[1:], changes, strict=False)
        ]
        return [*super().knots(), *np.concatenate([times[:1], *inner]).tolist()]
