"""The graph of a request's Greeks: sweeps, and differences of values or of sweeps."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from mcrisk.analyses.greeks import sensitivities
from mcrisk.analyses.greeks.methods import DIRECTIONS, Greek, Recipe
from mcrisk.analyses.greeks.reweighting import follow_paths
from mcrisk.graph import Node, concatenate, reshape, stack
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.reductions import sum_to
from mcrisk.marketdata.bumps import Bump, BumpSet, FiniteDifference
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.errors import Location
from mcrisk.simulation.driver import ReplayDriver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.valuation.pricer import Pricer, Valuation, check_path_size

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
        self._values: dict[tuple[BumpSet, bool, bool], Node] = {}
        self._sweeps: dict[BumpSet, _Sweep] = {}
        self._rows = 0

    def shape(self, greek: Greek) -> tuple[int, ...]:
        return () if greek == "theta" else self._pricer.model.greek_shape(DIRECTIONS[greek][0])

    @cached_property
    def sources(self) -> dict[Location, Node]:
        self._base.integrand.controlled(self._design)  # the controls may use further numbers
        return sensitivities.sources(self._base.paths) if self._recipe.with_sensitivities else {}

    def estimator(self) -> Estimator:
        """The price, each Greek as `greeks.<name>`, and all the `sensitivities` in one row."""
        priced = self._unsmoothed.integrand.estimator(self._design)
        priced = replace(priced, driver=self._base.paths.driver)
        by_tile = bool(self._recipe.sweeps or self.sources)
        figures = {f"greeks.{g}": self._elements(g, by_tile) for g in self._recipe.greeks}
        if self.sources:
            figures["sensitivities"] = concatenate(self._sweep(()).sensitivities)
        return priced.with_tile_sums(figures) if by_tile else priced.with_means(figures)

    def _elements(self, greek: Greek, by_tile: bool) -> Node:
        """One Greek in its own shape: a number, or one for each asset or forward."""
        shape = self.shape(greek)
        columns = [self.column(greek, element) for element in range(math.prod(shape))]
        if by_tile:
            columns = [sum_to(column, (), over_paths=True) for column in columns]
        return reshape(stack(columns), *shape)

    def column(self, greek: Greek, element: int) -> Node:
        """Weighted; for each path, or summed over the tile if it comes from a sweep."""
        recipe, directions = self._recipe, self._recipe.differenced(greek)
        sizes = recipe.bump_sizes(greek)
        steps = [
            Bump(d, float(sizes[d].take(element, mode="clip")), (element,)) for d in directions
        ]
        difference = FiniteDifference.central(*steps)
        if directions != DIRECTIONS[greek]:
            swept = DIRECTIONS[greek][0]
            return difference.of(lambda bumps: self._sweep(bumps).greeks[swept][element])
        # A control's mean is not worked out for paths that start off today.
        controlled, first_order = greek != "theta", len(steps) == 1
        return self._weights * difference.of(
            lambda bumps: self._value(bumps, controlled, first_order)
        )

    @cached_property
    def _unsmoothed(self) -> Valuation:
        paths = self._base.paths
        if not paths.setup.smoothing:
            return self._base
        return self._pricer.value(replace(paths.setup, smoothing=0.0), ReplayDriver(paths.driver))

    def _bumped(
        self, bumps: BumpSet, *, reweighted: bool, same_stops: bool = False
    ) -> tuple[Valuation, Node | None]:
        base = self._unsmoothed if reweighted else self._base
        if not bumps:
            return base, None
        self._rows += base.integrand.program.rows
        check_path_size(self._rows)
        setup = replace(base.paths.setup, bumps=bumps)
        paths, ratio = self._pricer.paths(setup, ReplayDriver(self._base.paths.driver)), None
        if reweighted:
            assert isinstance(paths, EquityPaths) and isinstance(base.paths, EquityPaths)
            ratio = follow_paths(paths, base.paths, spread=self._recipe.method == "malliavin")
        return self._pricer.value_in(paths, base if same_stops else None), ratio

    def _value(self, bumps: BumpSet, controlled: bool, first_order: bool) -> Node:
        """To first order each path keeps its exercise date. Curvature comes from paths that
        cross the exercise boundary, so there the rule is applied afresh."""
        if (bumps, controlled, first_order) not in self._values:
            valuation, ratio = self._bumped(
                bumps, reweighted=self._recipe.reweights, same_stops=first_order
            )
            design = self._design if controlled else self._design.without_controls()
            value = valuation.integrand.controlled_total(design)
            value = valuation.paths.with_likelihood_ratio(value, self._origin)
            if ratio is not None:
                value = (value - self._origin) * ratio + self._origin
            self._values[bumps, controlled, first_order] = value
        return self._values[bumps, controlled, first_order]

    def _sweep(self, bumps: BumpSet) -> _Sweep:
        if bumps not in self._sweeps:
            valuation, _ = self._bumped(bumps, reweighted=False)
            value = valuation.integrand.controlled_total(self._design)
            value = valuation.paths.with_likelihood_ratio(value, self._origin)
            asked = {DIRECTIONS[greek][0] for greek in self._recipe.greeks}
            directions = {
                name: valuation.paths.parameters.move(name) for name in _SWEPT if name in asked
            }
            numbers = {} if bumps else self.sources
            found = adjoints({value: self._weights}, [*directions.values(), *numbers.values()])
            flat = [
                sensitivities.as_columns(place, source, adjoint)
                for (place, source), adjoint in zip(
                    [*(((name,), node) for name, node in directions.items()), *numbers.items()],
                    found,
                    strict=True,
                )
            ]
            self._sweeps[bumps] = _Sweep(
                dict(zip(directions, flat, strict=False)), flat[len(directions) :]
            )
        return self._sweeps[bumps]
