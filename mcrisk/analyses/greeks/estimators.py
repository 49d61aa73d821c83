"""The graph of a request's Greeks: adjoint sweeps, and finite differences of values or sweeps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mcrisk.analyses.greeks.likelihood_ratio import reweight_paths
from mcrisk.analyses.greeks.methods import DIRECTIONS, SWEPT, Greek, GreekMethod
from mcrisk.analyses.greeks.mixed_gamma import FACTOR_DIFFERENCE, log_deltas, mixed_gamma
from mcrisk.analyses.greeks.sensitivities import flat_adjoint, model_inputs
from mcrisk.graph import Node, concatenate, maximum, reshape, stack
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.reductions import sum_to
from mcrisk.marketdata.bumps import Bump, BumpSet, FiniteDifference
from mcrisk.montecarlo.estimation.batching import NARROWEST, Batching
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.executor import Executor
from mcrisk.montecarlo.fit_controls import deviation_of
from mcrisk.montecarlo.pilot import run_pilot
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.trials import Slopes
from mcrisk.numerics.streams import Key
from mcrisk.schema import limits
from mcrisk.schema.errors import Location, Refusal
from mcrisk.simulation.driver import ReplayDriver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.valuation.pricer import Pricer, Valuation

SMOOTHING_SHIFT = "smoothing_shift"
"""The name of the figure by which smoothing the payoff's jumps has moved the price."""
_MAX_BUMPED_BYTES = 2**32  # gamma of a cap on 100 LMM forwards takes a third of this
_LEAST_WEIGHT = 1e-300
_PILOT_TILES = 64  # a sweep gives one sample for each tile, and this many measure a deviation to 9%


@dataclass(frozen=True)
class _Sweep:
    """The first derivatives from one backward sweep, each summed over a tile's paths."""

    greeks: dict[str, Node]
    sensitivities: list[Node]
    log_deltas: Node | None
    """`[asset]`, for a mixed gamma: each path's derivatives by the log spots, not summed."""


class GreekEstimators:
    """Builds the nodes whose means are the Greeks. Every bumped valuation reuses the normals of
    the unbumped one, and is built once however many Greeks need it."""

    def __init__(
        self,
        pricer: Pricer,
        method: GreekMethod,
        base: Valuation,
        design: Design,
        origin: float = 0.0,
    ) -> None:
        """`origin` is a number near the price. Weights multiply only the excess over it."""
        self._pricer, self._method, self._base = pricer, method, base
        self._design, self._origin = design, origin
        self._weights = base.integrand.weights(design)
        self._values: dict[tuple[BumpSet, str, bool], Node] = {}
        self._valuations: dict[tuple[BumpSet, bool, bool], tuple[Valuation, Node | None]] = {}
        self._sweeps: dict[tuple[BumpSet, bool], _Sweep] = {}

    def shape(self, greek: Greek) -> tuple[int, ...]:
        """A Greek is a single number, or one for each asset or forward."""
        return () if greek == "theta" else self._pricer.model.greek_shape(DIRECTIONS[greek][0])

    @cached_property
    def sources(self) -> dict[Location, Node]:
        """The model's numbers to which sensitivities are wanted."""
        self._base.integrand.controlled(self._design)  # the controls may use further numbers
        return model_inputs(self._base.paths) if self._method.with_sensitivities else {}

    @cached_property
    def estimator(self) -> Estimator:
        """The price, each Greek as `greeks.<name>`, and all the `sensitivities` in one row."""
        self._check_size()
        priced = self._unsmoothed.integrand.estimator(self._design)
        priced = replace(priced, driver=self._base.paths.driver)
        if self._base.paths.jump_widths and not self._method.uses_weights:
            shift = self._base.integrand.total - self._unsmoothed.integrand.total
            priced = priced.with_means({SMOOTHING_SHIFT: self._weights * shift})
        by_tile = bool(self._method.uses_adjoint or self._method.uses_score or self.sources)
        figures = {f"greeks.{g}": self._elements(g, by_tile) for g in self._method.greeks}
        if self.sources:
            figures["sensitivities"] = concatenate(self._sweep(()).sensitivities)
        return priced.with_tile_sums(figures) if by_tile else priced.with_means(figures)

    @cached_property
    def _bumped_valuations(self) -> int:
        """How many valuations the Greeks need beside the unbumped one."""
        return len(
            {
                bumps
                for greek in self._method.greeks
                for element in range(math.prod(self.shape(greek)))
                for bumps in self._difference(greek, element).scenarios
            }
        )

    @property
    def bumped_bytes(self) -> int:
        """The memory of the tables, such as a correlation's root, that each of those has anew."""
        return (
            self._bumped_valuations
            and self._bumped_valuations * self._base.integrand.program.constant_bytes
        )

    def _check_size(self) -> None:
        """Refuse, before any is built, more bumped valuations than there is room for."""
        if self.bumped_bytes > _MAX_BUMPED_BYTES:
            raise Refusal(
                f"would need about {self.bumped_bytes / 2**30:,.1f} GB for "
                f"{self._bumped_valuations:,} bumped valuations, and the limit is "
                f"{_MAX_BUMPED_BYTES / 2**30:g} GB. Ask for fewer second-order Greeks, or use "
                "fewer assets or forwards",
                "greeks",
            )
        numbers = self._bumped_valuations * self._base.integrand.program.rows
        if numbers > limits.NUMBERS_PER_PATH:
            raise Refusal(
                f"these Greeks need {self._bumped_valuations:,} bumped valuations, which would "
                f"hold {numbers:,} numbers for each path, and the limit is "
                f"{limits.NUMBERS_PER_PATH:,}. Use fewer assets, dates or trades, or first-order "
                "Greeks by the method adjoint",
                "product",
            )

    def _elements(self, greek: Greek, by_tile: bool) -> Node:
        """One Greek in its own shape."""
        shape = self.shape(greek)
        columns = [self.column(greek, element) for element in range(math.prod(shape))]
        if by_tile:
            columns = [sum_to(column, (), over_paths=True) for column in columns]
        return reshape(stack(columns), *shape)

    def _difference(self, greek: Greek, element: int) -> FiniteDifference:
        if greek == "gamma" and self._method.mixes_gamma:
            return FACTOR_DIFFERENCE
        return self._central(greek, element, self._method.differenced(greek))

    def _central(self, greek: Greek, element: int, directions: Sequence[str]) -> FiniteDifference:
        sizes = self._method.bump_sizes(greek)
        return FiniteDifference.central(
            *(
                Bump(direction, float(sizes[direction].take(element, mode="clip")), (element,))
                for direction in directions
            )
        )

    def column(self, greek: Greek, element: int) -> Node:
        """One Greek of one asset or forward, times the path's weight. It is given for each path,
        or summed over the tile if it comes from a sweep."""
        directions, difference = DIRECTIONS[greek], self._difference(greek, element)
        if self._method.uses_score and greek in SWEPT:
            return self._scores[greek][element]
        if greek == "gamma" and self._method.mixes_gamma:
            return self._mixed_gammas[element]
        if self._method.differenced(greek) != directions:
            return difference.of(lambda bumps: self._sweep(bumps).greeks[directions[0]][element])
        return self._weights * self._difference_of_values(greek, element, self._design)

    def headline(self, slopes: Slopes | None) -> Node:
        """The first Greek on each path, before any weight, for pilots. A sweep would give only a
        tile's sum, so a difference of values stands in for it."""
        greek = self._method.greeks[0]
        if greek == "gamma" and self._method.mixes_gamma:
            return self._mixed_gammas[0] / maximum(self._weights, _LEAST_WEIGHT)
        return self._difference_of_values(greek, 0, Design(slopes=slopes))

    def headline_deviation(self, key: Key, paths: int) -> float:
        """The first Greek's standard deviation on one path of plain sampling, by a pilot."""
        greek, design = self._method.greeks[0], Design()
        if not (self._method.uses_adjoint and len(DIRECTIONS[greek]) > 1):
            sample = run_pilot(
                self._base.integrand, design, [self.headline(None)], key, groups=paths
            )
            return deviation_of(sample.values)
        # A difference of sweeps is less noisy than one of values, and comes summed by tile.
        estimator = self.estimator
        width = max(min(paths // _PILOT_TILES, estimator.workload.width), NARROWEST)
        batching = Batching.single(width, members=width, replicates=0, units=_PILOT_TILES)
        moments = Executor(estimator, batching, key).tally(0).samples.moments
        errors = estimator.columns.split(moments.std_error)[f"greeks.{greek}"]
        return float(errors.flat[0] * batching.paths**0.5)

    def _difference_of_values(self, greek: Greek, element: int, design: Design) -> Node:
        directions = DIRECTIONS[greek]
        # A control's mean is not worked out for paths that start after today.
        design = design.without_controls() if greek == "theta" else design
        difference = self._central(greek, element, directions)
        return difference.of(lambda bumps: self._value(bumps, design, len(directions) == 1))

    @cached_property
    def _unsmoothed(self) -> Valuation:
        """The valuation with the payoff's jumps as they are, on the same normals."""
        paths = self._base.paths
        if not paths.setup.smoothing:
            return self._base
        return self._pricer.value(paths.setup.without_smoothing(), ReplayDriver(paths.driver))

    def _bumped(
        self, bumps: BumpSet, *, reweighted: bool, same_stops: bool = False
    ) -> tuple[Valuation, Node | None]:
        """The valuation under some bumps and, if it is `reweighted`, its likelihood ratio.

        With `same_stops`, each path is exercised on the date on which the unbumped one is.
        """
        base = self._unsmoothed if reweighted else self._base
        if bumps and (key := (bumps, reweighted, same_stops)) not in self._valuations:
            self._valuations[key] = self._revalued(base, *key)
        return self._valuations.get((bumps, reweighted, same_stops), (base, None))

    def _revalued(
        self, base: Valuation, bumps: BumpSet, reweighted: bool, same_stops: bool
    ) -> tuple[Valuation, Node | None]:
        setup = replace(base.paths.setup, bumps=bumps)
        paths, ratio = self._pricer.paths(setup, ReplayDriver(self._base.paths.driver)), None
        if reweighted:
            assert isinstance(paths, EquityPaths) and isinstance(base.paths, EquityPaths)
            ratio = reweight_paths(paths, base.paths, self._method.name == "likelihood_ratio")
        return self._pricer.value_in(paths, base if same_stops else None), ratio

    def _value(self, bumps: BumpSet, design: Design, first_order: bool) -> Node:
        """A path's discounted payoff under some bumps, less a design's control variates.

        To first order each path keeps its exercise date. Curvature comes from paths that cross the
        exercise boundary, so for a second derivative the rule is applied afresh.
        """
        if (key := (bumps, str(design.slopes), first_order)) not in self._values:
            reweighted = self._method.uses_weights
            valuation, ratio = self._bumped(bumps, reweighted=reweighted, same_stops=first_order)
            value = valuation.integrand.controlled_total(design)
            value = valuation.paths.with_likelihood_ratio(value, self._origin)
            if ratio is not None:
                value = (value - self._origin) * ratio + self._origin
            self._values[key] = value
        return self._values[key]

    @cached_property
    def _scores(self) -> dict[str, Node]:
        """The first-order Greeks, from one sweep of a reweighted copy of the unbumped valuation.

        That is the payoff times the score, plus what moves smoothly, such as a discount factor.
        """
        valuation, ratio = self._revalued(self._unsmoothed, (), reweighted=True, same_stops=True)
        assert ratio is not None
        value = (valuation.integrand.controlled_total(self._design) - self._origin) * ratio
        names = [name for name in SWEPT if name in self._method.greeks]
        moves = [valuation.paths.parameters.move(name) for name in names]
        found = adjoints({value: self._weights}, moves, jumps_stay=True)
        return {
            name: flat_adjoint((), move, adjoint)
            for name, move, adjoint in zip(names, moves, found, strict=True)
        }

    @cached_property
    def _mixed_gammas(self) -> Node:
        """They take no controls, whose known means a weight would not differentiate."""

        def deltas(bumps: BumpSet) -> Node:
            found = self._sweep(bumps, controlled=False).log_deltas
            assert found is not None
            return found

        assert isinstance(self._base.paths, EquityPaths)
        return mixed_gamma(self._base.paths, deltas)

    def _sweep(self, bumps: BumpSet, controlled: bool = True) -> _Sweep:
        """One adjoint sweep of the valuation under some bumps. Only the unbumped one gives the
        sensitivities to the model's numbers."""
        key = bumps, controlled and self._design.slopes is not None
        if key not in self._sweeps:
            valuation, _ = self._bumped(bumps, reweighted=False)
            paths, design = valuation.paths, self._design
            value = valuation.integrand.controlled_total(design if controlled else Design())
            value = paths.with_likelihood_ratio(value, self._origin)
            asked = {DIRECTIONS[greek][0] for greek in self._method.greeks}
            names = [name for name in SWEPT if name in asked]
            inputs: list[tuple[Location, Node]] = [
                ((), paths.parameters.move(name)) for name in names
            ]
            inputs += [] if bumps else self.sources.items()
            prices = (
                [paths.process.prices]
                if isinstance(paths, EquityPaths) and self._method.mixes_gamma
                else []
            )
            found = adjoints({value: self._weights}, [*(node for _, node in inputs), *prices])
            flat = [
                flat_adjoint(*source, adjoint)
                for source, adjoint in zip(inputs, found, strict=False)
            ]
            by_log_spots = log_deltas(prices[0], found[-1]) if prices else None
            greeks = dict(zip(names, flat, strict=False))
            self._sweeps[key] = _Sweep(greeks, flat[len(names) :], by_log_spots)
        return self._sweeps[key]
