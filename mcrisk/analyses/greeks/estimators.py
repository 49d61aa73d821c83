"""The graph of a request's Greeks: sweeps, and differences of values or of sweeps."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from mcrisk.analyses.greeks import sensitivities
from mcrisk.analyses.greeks.methods import DIRECTIONS, Greek, Recipe
from mcrisk.analyses.greeks.reweighting import follow_paths
from mcrisk.graph import Node, concatenate, stack
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.reductions import sum_to
from mcrisk.marketdata.parameters import Move
from mcrisk.montecarlo.integrand import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.errors import Location
from mcrisk.simulation.driver import ReplayDriver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.valuation.pricer import Pricer, Valuation, check_path_size

Moves = tuple[Move, ...]
_SWEPT = ("delta", "vega", "rho")


@dataclass(frozen=True)
class _Sweep:
    greeks: dict[str, Node]
    sensitivities: list[Node]


class GreekEstimators:
    def __init__(
        self, pricer: Pricer, recipe: Recipe, base: Valuation, design: Design, origin: float = 0.0
    ) -> None:
        """`origin` is near the price. Weights multiply only the excess over it."""
        self._pricer, self._recipe, self._base = pricer, recipe, base
        self._design, self._origin = design, origin
        self._weights = base.integrand.weights(design)
        self._values: dict[tuple[Moves, bool, bool], Node] = {}
        self._sweeps: dict[Moves, _Sweep] = {}
        self._rows = 0

    def shape(self, greek: Greek) -> tuple[int, ...]:
        return () if greek == "theta" else self._pricer.model.greek_shape(DIRECTIONS[greek][0])

    @cached_property
    def sources(self) -> dict[Location, Node]:
        self._base.integrand.controlled(self._design)  # the controls may use further numbers
        return sensitivities.sources(self._base.paths) if self._recipe.with_sensitivities else {}

    def estimator(self) -> Estimator:
        """Columns: the payoffs, each Greek's elements, then the sensitivities."""
        priced = self._unsmoothed.integrand.estimator(self._design)
        priced = replace(priced, driver=self._base.paths.driver)
        columns = [self.column(greek, element) for greek, element in self.elements()]
        if self._recipe.sweeps or self.sources:
            summed = [sum_to(column, (), over_paths=True) for column in columns]
            by_tile = concatenate(
                [stack(summed), *(self._sweep(()).sensitivities if self.sources else [])]
            )
            return replace(priced, by_tile=by_tile)
        return replace(priced, by_path=concatenate([priced.by_path, stack(columns)]))

    def elements(self) -> Iterator[tuple[Greek, int]]:
        for greek in self._recipe.greeks:
            yield from ((greek, element) for element in range(math.prod(self.shape(greek))))

    def column(self, greek: Greek, element: int) -> Node:
        """Weighted; for each path, or summed over the tile if it comes from a sweep."""
        recipe, directions = self._recipe, self._recipe.differenced(greek)
        bumps = recipe.bumps(greek)
        steps = [Move(d, element, float(bumps[d].take(element, mode="clip"))) for d in directions]
        if directions != DIRECTIONS[greek]:
            return _difference(
                lambda moves: self._sweep(moves).greeks[DIRECTIONS[greek][0]][element], steps
            )
        # A control's mean is not worked out for paths that start off today.
        return self._weights * _difference(
            lambda moves: self._value(moves, greek != "theta", len(steps) == 1), steps
        )

    @cached_property
    def _unsmoothed(self) -> Valuation:
        paths = self._base.paths
        if not paths.setup.smoothing:
            return self._base
        return self._pricer.value(replace(paths.setup, smoothing=0.0), ReplayDriver(paths.driver))

    def _bumped(
        self, moves: Moves, *, reweighted: bool, same_stops: bool = False
    ) -> tuple[Valuation, Node | None]:
        base = self._unsmoothed if reweighted else self._base
        if not moves:
            return base, None
        self._rows += base.integrand.program.rows
        check_path_size(self._rows)
        elapsed = sum(move.size for move in moves if move.greek == "theta")
        setup = replace(base.paths.setup, moves=moves, elapsed=elapsed)
        paths, ratio = self._pricer.paths(setup, ReplayDriver(self._base.paths.driver)), None
        if reweighted:
            assert isinstance(paths, EquityPaths) and isinstance(base.paths, EquityPaths)
            ratio = follow_paths(paths, base.paths, spread=self._recipe.method == "malliavin")
        return self._pricer.value_in(paths, base if same_stops else None), ratio

    def _value(self, moves: Moves, controlled: bool, first_order: bool) -> Node:
        """To first order each path keeps its exercise date. Curvature comes from paths that
        cross the exercise boundary, so there the rule is applied afresh."""
        if (moves, controlled, first_order) not in self._values:
            valuation, ratio = self._bumped(
                moves, reweighted=self._recipe.reweights, same_stops=first_order
            )
            design = self._design if controlled else self._design.replace(slopes=None)
            value = valuation.integrand.controlled_total(design)
            value = valuation.paths.with_likelihood_ratio(value, self._origin)
            if ratio is not None:
                value = (value - self._origin) * ratio + self._origin
            self._values[moves, controlled, first_order] = value
        return self._values[moves, controlled, first_order]

    def _sweep(self, moves: Moves) -> _Sweep:
        if moves not in self._sweeps:
            valuation, _ = self._bumped(moves, reweighted=False)
            value = valuation.integrand.controlled_total(self._design)
            value = valuation.paths.with_likelihood_ratio(value, self._origin)
            asked = {DIRECTIONS[greek][0] for greek in self._recipe.greeks}
            directions = {
                name: valuation.paths.parameters.move(name) for name in _SWEPT if name in asked
            }
            numbers = {} if moves else self.sources
            found = adjoints({value: self._weights}, [*directions.values(), *numbers.values()])
            flat = [
                sensitivities.as_columns(place, source, adjoint)
                for (place, source), adjoint in zip(
                    [*(((name,), node) for name, node in directions.items()), *numbers.items()],
                    found,
                    strict=True,
                )
            ]
            self._sweeps[moves] = _Sweep(
                dict(zip(directions, flat, strict=False)), flat[len(directions) :]
            )
        return self._sweeps[moves]


def _difference(figure: Callable[[Moves], Node], steps: list[Move]) -> Node:
    """The central difference of a figure along none, one or two directions."""
    if len(steps) == 2 and steps[0] == steps[1]:
        up, down = steps[0], replace(steps[0], size=-steps[0].size)
        return (figure((up,)) - 2.0 * figure(()) + figure((down,))) / up.size**2
    terms = [
        figure(
            tuple(
                replace(step, size=sign * step.size)
                for sign, step in zip(signs, steps, strict=True)
            )
        )
        * math.prod(sign / (2.0 * step.size) for sign, step in zip(signs, steps, strict=True))
        for signs in itertools.product((1.0, -1.0), repeat=len(steps))
    ]
    return sum(terms[1:], terms[0])
