"""A product's value under an exercise rule: each path's payoff at its stopping date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mcrisk.graph import Node, Value, as_node, constant, minimum, where
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.exercisable import Exercisable, ExerciseDates, Martingale
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions
from mcrisk.valuation.exercise.boundary import UNBOUNDED, Boundaries
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.regression.motions import brownian_shocks

_POSITIVE = np.array([[0.0, np.inf], [UNBOUNDED, -UNBOUNDED]])


@kernel
def _first_inside(out: Floats, rows: Floats, earliest: Floats, intervals: Floats) -> None:
    out[:] = len(rows) - 1
    for date in range(len(rows) - 2, int(earliest[0]) - 1, -1):
        row = rows[date]
        for side in range(2):
            low, high = intervals[date, side, 0], intervals[date, side, 1]
            for path in range(len(out) if low < high else 0):
                out[path] = select((low < row[path]) & (row[path] < high), float(date), out[path])


@dataclass(frozen=True, eq=False)
class _FirstInside(Operation):
    """The number of the first date on which each path is inside an interval, else the last."""

    intervals: Floats
    """`[date, side, end]`."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        rows, earliest = inputs
        return partial(_first_inside, out, rows, earliest, self.intervals)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        # At the best boundary, exercising a little sooner or later changes nothing to first order.
        return [None] * 2

    def cost(self, node: Node) -> float:
        return 0.2 * node.inputs[0].size


@kernel
def _gather(out: Floats, rows: Floats, dates: Floats) -> None:
    for path in range(len(out)):
        out[path] = rows[int(dates[path]), min(path, rows.shape[1] - 1)]


@kernel
def _scatter(out: Floats, adjoint: Floats, dates: Floats) -> None:
    out[:] = 0.0
    for path in range(len(dates)):
        out[int(dates[path]), min(path, out.shape[1] - 1)] += adjoint[path]


@dataclass(frozen=True, eq=False)
class _AtDate(Operation):
    """Reads each path's own date from `[date]` rows. Its adjoint writes back to that date."""

    kernel: Callable[[Floats, Floats, Floats], None]

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self.kernel, out, *inputs)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        rows, dates = node.inputs
        varies = max(rows.varies, Varies.BY_TILE)
        return [Node(_AtDate(_scatter), [adjoint, dates], rows.shape, varies), None]

    def cost(self, node: Node) -> float:
        return 2.0 + 0.2 * node.size


def at_date(dates: Node, rows: Node) -> Node:
    """For each path, the entry of `rows[date]` at the date whose number `dates` gives."""
    return Node(_AtDate(_gather), [rows, dates], (), Varies.BY_PATH)


class ExerciseProblem:
    """An optimal stopping problem: a product, a model's paths, and the dates of exercise."""

    def __init__(self, product: Exercisable, paths: Paths[Any], times: Floats) -> None:
        self.product, self.paths, self.times = product, paths, paths.grid.moved(times)

    @cached_property
    def state(self) -> list[Node]:
        """What the value of waiting depends on, each `[date]`."""
        return self.product.exercise_state(self.paths, self.times)

    @cached_property
    def payoffs(self) -> Node:
        """`[date]`: what exercise pays, in that date's money."""
        return self.product.exercise_values(self.state[0])

    @cached_property
    def deflators(self) -> Node:
        """`[date]`: what one unit paid then is worth today."""
        return self.paths.deflators(self.times)

    @cached_property
    def shocks(self) -> Node:
        """`[factor, date]`: the state's Brownian increments since the date before."""
        asset, all_factors = self.product.driving_asset, len(self.state) > 1
        return brownian_shocks(self.paths, self.times, asset, all_factors)

    @property
    def has_jumps(self) -> bool:
        """Whether the state moves by more than those increments."""
        return isinstance(self.paths, EquityPaths) and not self.paths.model.is_diffusion

    def martingales(self, dates: Node | None = None) -> list[Martingale]:
        """The product's martingales on every date or, given `dates`, on each path's own."""
        pick = (lambda rows: rows) if dates is None else partial(at_date, dates)
        return self.product.martingales(self.paths, self.times, pick)

    @cached_property
    def knows_european_value(self) -> bool:
        """Whether just one of those is an option: the product itself, without early exercise."""
        return sum(martingale.is_option for martingale in self.martingales()) == 1

    def in_region(self, rule: ExerciseRule | None) -> Node:
        """`[date]`: positive where the rule would exercise. With no rule, as when a request is
        checked, the option is kept to the end."""
        if rule is None:
            return -self.payoffs
        inside = rule.region.at(self.state)
        return where(self.times == 0, 1.0, inside) if rule.at_once else inside

    def stopping_dates(self, rule: ExerciseRule | None, earliest: Value = 0.0) -> Node:
        """The number of the date on which each path stops, from date number `earliest` on."""
        if rule and not rule.at_once and (intervals := self._paying_intervals(rule)) is not None:
            rows = self.state[0]
        else:
            rows = minimum(self.payoffs, self.in_region(rule))
            intervals = np.tile(_POSITIVE, (len(self.times), 1, 1))
        return Node(_FirstInside(intervals), [rows, as_node(earliest)], (), Varies.BY_PATH)

    def _paying_intervals(self, rule: ExerciseRule) -> Floats | None:
        """A rule's intervals, if exercise pays all over them: no path's payoffs are then needed."""
        if not isinstance(rule.region, Boundaries):
            return None
        falling, rising = rule.region.intervals[:-1].swapaxes(0, 1)
        is_open = np.append(falling[:, 0] < falling[:, 1], rising[:, 0] < rising[:, 1])
        ends = np.append(falling[:, 1], rising[:, 0])[is_open]  # the nearest to the strike
        pays = (self.product.exercise_values(constant(ends)).value > 0) & (abs(ends) < UNBOUNDED)
        return np.array(rule.region.intervals) if pays.all() else None

    def stopped(self, dates: Node) -> Node:
        """The payoff on each path's own date, discounted to today."""
        payoff = self.product.exercise_values(at_date(dates, self.state[0]))
        return payoff * at_date(dates, self.deflators)


class StoppedValue:
    """The discounted payoff of one unit of a product under its exercise rule.

    An American value is Richardson's extrapolation, 2·fine − coarse, from two grids of dates: each
    loses an amount in proportion to its spacing, so the finer one's loss is their difference.
    """

    def __init__(
        self,
        product: Exercisable,
        paths: Paths[Any],
        dates: ExerciseDates,
        rules: Sequence[ExerciseRule] | None,
        like: "StoppedValue | None" = None,
    ) -> None:
        """`rules` has one rule for each grid. With `like`, each path stops on the date on which it
        stops there, whatever the rule would say."""
        self.options = [ExerciseProblem(product, paths, times) for times in dates.grids]
        self._rules = rules or []
        self._stops: list[Node] = []
        if like:
            self._stops = like._stops
        elif dates.times[-1] > 0 and not any(rule.at_once for rule in self._rules):
            chosen: Sequence[ExerciseRule | None] = rules or [None] * len(self.options)
            self._stops = [
                option.stopping_dates(rule)
                for option, rule in zip(self.options, chosen, strict=True)
            ]
        fine, *coarse = [
            option.stopped(stop) for option, stop in zip(self.options, self._stops, strict=False)
        ] or [product.exercise_today(paths)]
        self.grid_loss = fine - coarse[0] if coarse else constant(0.0)
        self.value = fine + self.grid_loss if coarse else fine

    @cached_property
    def _stopped_martingales(self) -> list[list[Martingale]]:
        """`[martingale][grid]`: the product's, then any fitted one, at each grid's stop."""
        pairs = list(zip(self.options, self._stops, strict=False))
        by_grid = [option.martingales(stop) for option, stop in pairs]
        if self._rules and self._stops and (fitted := self._rules[0].martingale):
            fine = self.options[0]
            values = fitted.at(fine.state, fine.shocks, fine.deflators)
            for martingales, (option, stop) in zip(by_grid, pairs, strict=True):
                own = values if option is fine else values[positions(fine.times, option.times)]
                martingales.append(Martingale(at_date(stop, own), constant(0.0), is_option=True))
        return [list(on_each_grid) for on_each_grid in zip(*by_grid, strict=True)]

    def controls(self) -> list[ControlVariate]:
        """The stopped martingales, extrapolated as the value is and less their means, and the
        product's controls at maturity."""
        if not self._stops:
            return []
        stopped = []
        for number, (fine, *coarse) in enumerate(self._stopped_martingales):
            value = 2.0 * fine.value - coarse[0].value if coarse else fine.value
            if all(all(rule.is_reliable_control[number : number + 1]) for rule in self._rules):
                stopped.append(ControlVariate(value - fine.mean, is_forward=not fine.is_option))
        return stopped + self.options[0].product.maturity_controls(self.options[0].paths)

    def controlled_grid_loss(self) -> Node:
        """`grid_loss`, less the martingales' moves between the two grids' stopping dates."""
        if not (self._stops and self._rules):
            return self.grid_loss
        rule, loss = self._rules[0], self.grid_loss
        slopes = [*(0.0 for _ in rule.slopes), 1.0] if rule.martingale else rule.slopes
        for slope, (fine, coarse) in zip(slopes, self._stopped_martingales, strict=True):
            loss = loss - slope * (fine.value - coarse.value) if slope else loss
        return loss
