"""A product's value under an exercise rule: each path's payoff at its stopping date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from mcrisk.graph import Node, Value, as_node, constant, where
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.exercisable import Exercisable, ExerciseDates, Martingale
from mcrisk.simulation.paths import Paths
from mcrisk.valuation.exercise.rule import ExerciseRule


@kernel
def _first_exercise(out: Floats, payoffs: Floats, inside: Floats, earliest: Floats) -> None:
    out[:] = len(payoffs) - 1
    for date in range(len(payoffs) - 2, int(earliest[0]) - 1, -1):
        for path in range(len(out)):
            stops = (payoffs[date, path] > 0.0) & (inside[date, path] > 0.0)
            out[path] = select(stops, float(date), out[path])


class _FirstExercise(Operation):
    """The number of each path's first date with a payoff in the exercise region, else the last."""

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(_first_exercise, out, *inputs)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[None]:
        # At the best boundary, exercising a little sooner or later changes nothing to first order.
        return [None] * 3

    def cost(self, node: Node) -> float:
        return 0.5 * node.inputs[0].size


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
        return self.product.exercise_values(self.paths, self.times, self.state)

    @cached_property
    def deflators(self) -> Node:
        """`[date]`: what one unit paid then is worth today."""
        return self.paths.deflators(self.times)

    def martingales(self, dates: Node | None = None) -> list[Martingale]:
        """The product's martingales on every date or, given `dates`, on each path's own."""
        pick = (lambda rows: rows) if dates is None else partial(at_date, dates)
        return self.product.martingales(self.paths, self.times, pick)

    def in_region(self, rule: ExerciseRule | None) -> Node:
        """`[date]`: positive where the rule would exercise. With no rule, as when a request is
        checked, the option is kept to the end."""
        if rule is None:
            return -self.payoffs
        inside = rule.region.at(self.state)
        return where(self.times == 0, 1.0, inside) if rule.at_once else inside

    def stopping_dates(self, rule: ExerciseRule | None, earliest: Value = 0.0) -> Node:
        """The number of the date on which each path stops, from date number `earliest` on."""
        inputs = [self.payoffs, self.in_region(rule), as_node(earliest)]
        return Node(_FirstExercise(), inputs, (), Varies.BY_PATH)

    def stopped(self, dates: Node) -> Node:
        """The payoff on each path's own date, discounted to today."""
        return at_date(dates, self.payoffs) * at_date(dates, self.deflators)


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

    def controls(self) -> list[ControlVariate]:
        """The product's martingales at each grid's stopping date, less their means, and its
        controls at maturity."""
        if not self._stops:
            return []
        by_grid = [
            option.martingales(stop)
            for option, stop in zip(self.options, self._stops, strict=False)
        ]
        stopped = [
            ControlVariate(martingale.value - martingale.mean, is_forward=not martingale.is_floor)
            for number, on_each_grid in enumerate(zip(*by_grid, strict=True))
            if all(rule.is_reliable_control[number] for rule in self._rules)
            for martingale in on_each_grid
        ]
        return stopped + self.options[0].product.maturity_controls(self.options[0].paths)
