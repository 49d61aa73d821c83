"""A swaption's future values under Hull–White or Vasicek, with no regression.

Its value and its exercise boundary come from backward induction on a grid of the short rate, and
each path reads them off that grid. A European one takes only the boundary, as it has a formula.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mcrisk.graph import (
    Node,
    Value,
    absolute,
    concatenate,
    constant,
    exceeds,
    least,
    maximum,
    reshape,
    stack,
    stop_gradient,
    sum_by,
    total,
)
from mcrisk.models.gaussian_rates import GaussianRatePaths
from mcrisk.numerics.arrays import Floats
from mcrisk.products.portfolio import Position
from mcrisk.products.swap import Swaption
from mcrisk.schema.errors import within
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.exercisable import ExerciseDates
from mcrisk.simulation.model import Model
from mcrisk.simulation.scheme import EXACT, Setup
from mcrisk.simulation.timeline import Timeline
from mcrisk.valuation.exercise.stopping import at_date
from mcrisk.valuation.future_values.gaussian_lattice import (
    MAX_BOND_DEVIATION,
    MIDDLE,
    STATES,
    as_tables,
    bond_values,
    continuation_values,
    look_up,
    zero_crossings,
)

_NEVER = 1e3
"""In standard deviations: a boundary that no path reaches."""
_INDIFFERENCE = 1e-6
"""Of the value of waiting. A smaller gain from exercise may be the grid's error."""
DATE_REFINEMENT = 3.0
"""An American's exposure cannot be extrapolated from two grids, so it gets more dates."""
_MAX_ROWS = 10_000
"""Dates of valuation and of exercise, summed over the lattices. Each takes about 20 kB."""
_CHECKED_SHARES = np.append(1e-6, np.arange(1, 16) / 16)
"""Of the last maturity: when the deviation of the longest bond is checked."""


def lattice_dates(product: Swaption, model: Model) -> ExerciseDates:
    """The dates on which a swaption may be exercised, a European one included."""
    if product.exercises_early:
        return product.exercise_dates(model, DATE_REFINEMENT)
    return ExerciseDates(np.array([product.start]))


def suits_lattice(
    model: Model, setup: Setup, held: Sequence[Position], times: int, is_bumped: bool
) -> bool:
    """Whether the swaptions among these positions can be valued on lattices at so many times. If
    `is_bumped`, each of the model's numbers will need two more sets of them."""
    if not (issubclass(model.paths_type, GaussianRatePaths) and setup.scheme is EXACT):
        return False
    rows, end = 0, 0.0
    for position in held:
        if isinstance(product := position.product, Swaption) and rows <= _MAX_ROWS:
            with within(*position.location):
                product.check(model)
                rows += times * product.exercises_early + len(lattice_dates(product, model).times)
            end = max(end, product.maturity)
    if not rows:
        return False
    paths = model.paths_type(model, Timeline(end * _CHECKED_SHARES), setup, Driver())
    deviations = paths.bond_deviations(paths.times[1:], np.array([end])).value
    paths.discount_factors(paths.times)  # reads the rest of the model's numbers
    numbers = sum(source.size for source in paths.parameters.sources.values())
    is_moderate = 0 < deviations.min() <= deviations.max() < MAX_BOND_DEVIATION
    return bool(is_moderate) and rows * (1 + 2 * numbers * is_bumped) <= _MAX_ROWS


class SwaptionLattice:
    """One unit of a swaption's notional on the grid. Nothing here varies by path."""

    def __init__(
        self, product: Swaption, dates: Floats, paths: GaussianRatePaths[Any], times: Floats
    ) -> None:
        """`dates` are those of exercise, and `times` those of valuation."""
        self.product, self.dates, self.times, self._paths = product, dates, times, paths
        self.open_times = times[times < dates[-1] - SAME_TIME]
        self.sides = np.array(product.signs)

    @cached_property
    def _swaps(self) -> Node:
        """`[date, point]`: the payer swap that exercise enters."""
        maturities, amounts = zip(*map(self.product.payer_bonds, self.dates.tolist()), strict=True)
        owners = np.repeat(np.arange(len(self.dates)), [len(own) for own in amounts])
        ends, paths = np.concatenate(maturities), self._paths
        bonds = bond_values(paths.bond_deviations(self.dates[owners], ends))
        present_values = paths.discount_factors(ends) * np.concatenate(amounts)
        return sum_by(owners, bonds, len(self.dates), present_values)

    @cached_property
    def _waiting(self) -> Node:
        """`[row, point]`: the value of waiting on each date of exercise, and then at open times."""
        times = np.append(self.dates, self.open_times)
        nexts = np.searchsorted(self.dates, times + SAME_TIME)
        later, paths = self.dates[nexts.clip(max=len(self.dates) - 1)], self._paths
        steps = stack([paths.state_correlations(times, later), paths.bond_deviations(times, later)])
        return continuation_values(self._swaps, self.sides, nexts, steps)

    @cached_property
    def tables(self) -> Node:
        """`[open time, point]`: the option's value, in that time's money."""
        tables = as_tables(self._waiting[len(self.dates) :], self.open_times)
        return tables / self._paths.discount_factors(self.open_times)[:, None]

    @cached_property
    def boundaries(self) -> Node:
        """`[side, date]`, flattened: the option is exercised where side·(state − this) > 0."""
        dates, sides = len(self.dates), self.sides[:, None, None]
        gains = sides * self._swaps
        if dates > 1:
            gains -= self._waiting[:dates] * (1.0 + _INDIFFERENCE)
        # From where the swap is worth least, the first point at which exercise gains.
        gaining = np.where(sides > 0, gains.value, gains.value[..., ::-1]) > 0
        first, signs = gaining.argmax(axis=2).ravel(), self.sides.repeat(dates)
        beyond = np.where(gaining[..., 0].ravel(), -_NEVER, _NEVER) * signs
        rows = np.flatnonzero(first)
        cells = np.where(signs > 0, first - 1, len(STATES) - 1 - first)[rows]
        crossings = zero_crossings(reshape(gains, len(first), len(STATES)), rows, cells)
        return np.where(first, 0.0, beyond) + sum_by(rows, crossings, len(first))

    def on_dates(self, dates: Floats) -> "SwaptionLattice":
        """The same option with only these of its dates, for its value today."""
        return SwaptionLattice(self.product, dates, self._paths, np.zeros(1))

    @property
    def boundary_times(self) -> Floats:
        return np.tile(self.dates, len(self.sides))

    @cached_property
    def present_value(self) -> Node:
        """Of the option today, exercise today included."""
        if self.dates[0] > SAME_TIME:
            return self.tables[0, MIDDLE]
        value = self._waiting[0, MIDDLE]
        for side in self.sides.tolist():
            value = maximum(value, side * self._swaps[0, MIDDLE])
        return value


class SwaptionValues:
    """A swaption along some paths: the option until it is exercised, and then its swap."""

    def __init__(self, lattice: SwaptionLattice, paths: GaussianRatePaths[Any]) -> None:
        self.lattice, product, times = lattice, lattice.product, lattice.open_times
        option = None if len(times) else constant([])
        if len(times) and not product.exercises_early:
            option = product.future_values(paths, times)
        self.has_formula = option is not None and not product.exercises_early
        if option is None:
            option = product.notional * look_up(lattice.tables, paths.standard_states(times))
        self._option = concatenate([option, np.zeros(len(lattice.times) - len(times))])
        self._swap = product.entered_swap(paths, lattice.times, lattice.dates)
        self._distances = paths.standard_states(lattice.boundary_times) - lattice.boundaries

    @property
    def present_value(self) -> Node:
        if self.has_formula and len(self.lattice.open_times):
            return self._option[0]
        return self.lattice.product.notional * self.lattice.present_value

    def _exercise(self, nudge: Value) -> tuple[Node, Node]:
        """The number of each path's date of exercise, and the side that it takes. One that is never
        exercised has the last date, and the side 0."""
        count, sides = len(self.lattice.dates), self.lattice.sides
        signs = sides.repeat(count)
        taken = stop_gradient(exceeds(self._distances * signs, nudge * -signs) * signs)
        taken = total(reshape(taken, len(sides), count)) if len(sides) > 1 else taken
        last = count - 1.0
        stops = stop_gradient(least(taken * taken * (np.arange(count) - last) + last))
        return stops, at_date(stops, taken)

    def values(self, nudge: Value = 0.0) -> Node:
        """`[time]`. The holder decides as if the state were higher by `nudge`."""
        lattice, (stops, side) = self.lattice, self._exercise(nudge)
        passed = np.searchsorted(lattice.dates, lattice.times + SAME_TIME)
        swap = self._swap(partial(at_date, stops)) * (lattice.product.notional * side)
        is_entered = stop_gradient(exceeds(passed, stops))
        return is_entered * swap + (1.0 - is_entered) * self._option

    def exercised(self) -> Node:
        """`[date]`: 1 on the date on which a path is exercised, else 0."""
        stops, side = self._exercise(0.0)
        return exceeds(side * side, absolute(stops - np.arange(len(self.lattice.dates))))
