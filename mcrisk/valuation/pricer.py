"""From a product and a model to the graph of the discounted payoff, whose mean is the price."""

import copy
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, Self

from mcrisk.graph import Node, constant
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.products.portfolio import AnyProduct, Portfolio, Position, positions
from mcrisk.schema import limits
from mcrisk.schema.errors import Location, Refusal, within
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.exercisable import Exercisable, ExerciseDates
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import Timeline
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.stopping import StoppedValue


@dataclass(frozen=True)
class Valuation:
    """One set of paths, and the discounted payoffs on them."""

    paths: Paths[Any]
    integrand: Integrand
    stopped: dict[Location, StoppedValue] = field(default_factory=dict)
    """The value of each position with early exercise, by its place in the request."""


@dataclass(frozen=True)
class EarlyExercisePosition:
    """A Bermudan or American position, with its exercise dates and, once fitted, its rules."""

    product: Exercisable
    dates: ExerciseDates
    position: Position
    rules: Sequence[ExerciseRule] | None = None


class Pricer:
    """A product or a portfolio under a model. It builds their paths and payoffs for any set-up."""

    def __init__(
        self,
        model: Model,
        product: AnyProduct | dict[str, list[Position]],
        date_refinement: float = 1.0,
        total_name: str = "price",
    ) -> None:
        """In place of a product it takes `trades` itself. `date_refinement` multiplies the number
        of dates of American exercise."""
        self.model, self._date_refinement = model, date_refinement
        self.trades = product if isinstance(product, dict) else _trades(product)
        """The positions behind each reported figure, by the figure's path in the result."""
        self.total_name = total_name if len(self.trades) > 1 else next(iter(self.trades))
        """The path in the result of their sum."""
        self.positions = [position for trade in self.trades.values() for position in trade]
        if len(self.positions) > limits.TRADES:
            raise Refusal(f"holds more than {limits.TRADES:,} trades in all", "product", "trades")
        self.exercisable: list[EarlyExercisePosition] = []
        timelines, dates = [], 0
        for position in self.positions:
            with within(*position.location):
                timelines.append(self._add_position(position))
            dates += len(timelines[-1].dates)
            check_path_size(dates)
        self.timeline = Timeline.merge(timelines)

    def _add_position(self, position: Position) -> Timeline:
        """Check a position against the model, note any early exercise, and return its dates."""
        product = position.product
        product.check(self.model)
        if not (isinstance(product, Exercisable) and product.exercises_early):
            return product.timeline()
        dates = product.exercise_dates(self.model, self._date_refinement)
        self.exercisable.append(EarlyExercisePosition(product, dates, position))
        return replace(product.exercise_timeline(dates.times), movable_dates=dates.movable_times)

    def with_rules(self, rules: Sequence[Sequence[ExerciseRule]]) -> Self:
        """This pricer, with the fitted exercise rules of each position that has early exercise."""
        pricer = copy.copy(self)
        pricer.exercisable = [
            replace(o, rules=r) for o, r in zip(self.exercisable, rules, strict=True)
        ]
        return pricer

    def value(self, setup: Setup, driver: Driver | None = None) -> Valuation:
        """Build the paths under a set-up, and value the positions on them."""
        return self.value_in(self.paths(setup, driver))

    def grid(self, setup: Setup) -> TimeGrid[Any]:
        """The steps on which the positions are simulated under a set-up."""
        grid: TimeGrid[Any] = self.model.paths_type.grid_type(self.model, self.timeline, setup)
        return grid

    def paths(self, setup: Setup, driver: Driver | None = None) -> Paths[Any]:
        """The model's paths on every position's dates. A driver that is given supplies the
        normals."""
        with within("product"):
            paths = self.model.paths_type(self.model, self.timeline, setup, driver or Driver())
        check_path_size(len(paths.times) * self.model.variables)
        return paths

    def is_ordinary(self, paths: Paths[Any]) -> bool:
        """Whether it holds one product, with no early exercise, that `is_ordinary`."""
        position, *others = self.positions
        return not (others or self.exercisable) and position.product.is_ordinary(paths)

    def value_in(self, paths: Paths[Any], stopping_like: Valuation | None = None) -> Valuation:
        """Value the positions on given paths. With `stopping_like`, each path is exercised on the
        date on which it is in that valuation."""
        stopped = {}
        for option in self.exercisable:
            place = option.position.location
            like = stopping_like.stopped[place] if stopping_like else None
            with within(*place):
                stopped[place] = StoppedValue(
                    option.product, paths, option.dates, option.rules, like
                )
        parts = [
            Part(
                name,
                add_up([_value(position, paths, stopped) for position in trade]),
                partial(_controls, trade, paths, stopped),
            )
            for name, trade in self.trades.items()
        ]
        warnings = list(dict.fromkeys(paths.warnings))
        integrand = Integrand(
            paths.driver,
            parts,
            paths.conditioned,
            warnings,
            offer_known_means=paths.known_means,
            total_name=self.total_name,
            gains_from_conditioning=paths.gains_from_conditioning,
        )
        check_path_size(integrand.program.rows)
        return Valuation(paths, integrand, stopped)


class Valuations:
    """A pricer's valuations under the two techniques that change its graph, each built once."""

    def __init__(self, pricer: Pricer, setup: Setup) -> None:
        self.pricer, self.setup = pricer, setup
        self._built: dict[tuple[bool, bool], Valuation] = {}

    def under(self, conditional: bool, moment_matching: bool) -> Valuation:
        """The valuation with or without conditional Monte Carlo and moment matching."""
        conditional = conditional or self.setup.conditional
        if (conditional, moment_matching) not in self._built:
            setup = replace(self.setup, conditional=conditional, moment_matching=moment_matching)
            self._built[conditional, moment_matching] = self.pricer.value(setup)
        return self._built[conditional, moment_matching]

    def integrand(self, conditional: bool, moment_matching: bool) -> Integrand:
        """That valuation's integrand."""
        return self.under(conditional, moment_matching).integrand


def check_path_size(numbers: int) -> None:
    """Refuse a request whose paths would each hold too many numbers."""
    if numbers > limits.NUMBERS_PER_PATH:
        raise Refusal(
            f"one path would hold over {limits.NUMBERS_PER_PATH:,} numbers, which is the limit; "
            "use fewer dates, assets or trades",
            "product",
        )


def add_up(nodes: Sequence[Node]) -> Node:
    """The sum of some nodes; 0 if there are none."""
    return reduce(operator.add, nodes) if nodes else constant(0.0)


def _trades(product: AnyProduct) -> dict[str, list[Position]]:
    """The single positions of each trade that the result reports."""
    if not isinstance(product, Portfolio):
        return {"price": list(positions(product, 1.0, ("product",)))}
    return {
        f"trades.{i}": list(
            positions(trade.product, trade.quantity, ("product", "trades", i, "product"))
        )
        for i, trade in enumerate(product.trades)
    }


def _value(position: Position, paths: Paths[Any], stopped: dict[Location, StoppedValue]) -> Node:
    """A position's discounted payoff on each path, its quantity included."""
    if option := stopped.get(position.location):
        return option.value * (position.quantity * option.options[0].product.multiplier)
    with within(*position.location):
        flows = position.product.cash_flows(paths)
        return add_up([paths.present_value(leg, position.quantity) for leg in flows])


def _controls(
    trade: Sequence[Position], paths: Paths[Any], stopped: dict[Location, StoppedValue]
) -> list[ControlVariate]:
    """The control variates that a trade's positions offer."""
    offered = [
        stopped[p.location].controls() if p.location in stopped else p.product.controls(paths)
        for p in trade
    ]
    return [control for controls in offered for control in controls]
