"""A product's value under an exercise rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from mcrisk.graph import Node, Value, as_node, constant
from mcrisk.graph.node import Action, Operation, Varies
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.intrinsics import select
from mcrisk.numerics.jit import kernel
from mcrisk.schema.record import Record
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.exercisable import Exercisable, ExerciseDates, Martingale
from mcrisk.simulation.paths import Paths
from mcrisk.valuation.regression.fit import Fits


class ExerciseRule(Record):
    """Exercise on the first date on which that pays and the fitted advantage is positive."""

    advantage: Fits
    """Exercising less waiting. On the last date it is 1."""
    paths: int
    """On which it was fitted."""
    at_once: bool
    """Whether the first date is today, and the rule exercises then."""
    probabilities: list[float]
    """Of exercise on each date, on the regression's paths."""
    slopes: list[float]
    """Of the stopped payoff on each stopped martingale."""
    is_near_boundary: bool = False
    """Whether today's state is within a few dates' moves of the exercise boundary."""
    is_starved: bool
    """Whether too few paths were in the money for a fit."""


@kernel
def _first_exercise(out: Floats, values: Floats, advantages: Floats, earliest: Floats) -> None:
    out[:] = len(values) - 1
    for date in range(len(values) - 2, int(earliest[0]) - 1, -1):
        for path in range(len(out)):
            stops = (values[date, path] > 0.0) & (advantages[date, path] > 0.0)
            out[path] = select(stops, float(date), out[path])


class _FirstExercise(Operation):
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
    kernel: Any

    def bind(self, out: Floats, *inputs: Floats) -> Action:
        return partial(self.kernel, out, *inputs)

    def pull_back(self, node: Node, adjoint: Node, wanted: Sequence[bool]) -> list[Node | None]:
        rows, dates = node.inputs
        varies = max(rows.varies, Varies.BY_TILE)
        return [Node(_AtDate(_scatter), [adjoint, dates], rows.shape, varies), None]

    def cost(self, node: Node) -> float:
        return 2.0 + 0.2 * node.size


def at_date(dates: Node, rows: Node) -> Node:
    """Each path's entry of `[date]` rows, at its own date."""
    return Node(_AtDate(_gather), [rows, dates], (), Varies.BY_PATH)


class ExerciseProblem:
    """An exercisable product on a market's paths, at some of its dates."""

    def __init__(self, product: Exercisable, paths: Paths[Any], times: Floats) -> None:
        self.product, self.paths, self.times = product, paths, times

    @cached_property
    def values(self) -> Node:
        return self.product.exercise_values(self.paths, self.times, self.state)

    @cached_property
    def deflators(self) -> Node:
        return self.paths.deflators(self.times)

    @cached_property
    def state(self) -> list[Node]:
        return self.product.exercise_state(self.paths, self.times)

    def martingales(self, dates: Node | None = None) -> list[Martingale]:
        """At every date, or at each path's own."""
        pick = (lambda rows: rows) if dates is None else partial(at_date, dates)
        return self.product.martingales(self.paths, self.times, pick)

    def stopping_dates(self, rule: ExerciseRule | None, earliest: Value = 0.0) -> Node:
        """Without a rule, which is how a request is checked, the option is held to the end."""
        advantage = -self.values if rule is None else rule.advantage.at(self.state)
        return Node(
            _FirstExercise(), [self.values, advantage, as_node(earliest)], (), Varies.BY_PATH
        )

    def stopped(self, dates: Node) -> Node:
        return at_date(dates, self.values) * at_date(dates, self.deflators)


class StoppedValue:
    """Discounted, per unit. An American value is extrapolated from two grids: each grid loses an
    amount in proportion to its spacing, so the finer one's loss is their difference."""

    def __init__(
        self,
        product: Exercisable,
        paths: Paths[Any],
        dates: ExerciseDates,
        rules: Sequence[ExerciseRule] | None,
        like: "StoppedValue | None" = None,
    ) -> None:
        """With `like`, each path stops when it does there, whatever the rule would say."""
        grids = dates.grids
        self.options = [ExerciseProblem(product, paths, times) for times in grids]
        chosen: Sequence[ExerciseRule | None] = rules or [None] * len(grids)
        self._stops: list[Node | None] = (
            like._stops
            if like
            else [
                None
                if dates.times[-1] == 0 or (rule and rule.at_once)
                else option.stopping_dates(rule)
                for option, rule in zip(self.options, chosen, strict=True)
            ]
        )
        values = [
            product.exercise_today(paths) if stop is None else option.stopped(stop)
            for option, stop in zip(self.options, self._stops, strict=True)
        ]
        self.grid_loss = values[0] - values[1] if len(values) == 2 else constant(0.0)
        self.value = values[0] + self.grid_loss if len(values) == 2 else values[0]

    def controls(self) -> list[ControlVariate]:
        by_grid = [
            [
                ControlVariate(m.value - m.mean, is_forward=not m.is_floor)
                for m in option.martingales(stop)
            ]
            for option, stop in zip(self.options, self._stops, strict=True)
            if stop is not None
        ]
        return [control for twins in zip(*by_grid, strict=True) for control in twins]
