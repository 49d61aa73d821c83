"""The trades' values on each path and date, netted."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from mcrisk.graph import Node, concatenate, constant
from mcrisk.models.gaussian_rates import GaussianRatePaths
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Key
from mcrisk.products.portfolio import Portfolio, Position
from mcrisk.products.swap import Swaption
from mcrisk.schema.errors import Location, within
from mcrisk.simulation.exercisable import Exercisable, ExerciseDates
from mcrisk.simulation.linear import LinearFlows, LinearPortfolio
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.rates import RatePaths
from mcrisk.simulation.timeline import Timeline, positions
from mcrisk.valuation.future_values.nested import inner_means
from mcrisk.valuation.future_values.regression import FittedValue
from mcrisk.valuation.future_values.swaptions import (
    DATE_REFINEMENT,
    SwaptionLattice,
    SwaptionValues,
    lattice_dates,
)
from mcrisk.valuation.future_values.trade import (
    TradeValues,
    cash_flow_values,
    early_exercise_values,
)
from mcrisk.valuation.pricer import Pricer, add_up, check_path_size
from mcrisk.valuation.regression.basis import MAX_VARIABLES

Method = Literal["closed_form", "lattice", "regression", "nested"]
Lattices = dict[Location, SwaptionLattice]


@dataclass(frozen=True)
class Netted:
    """A netting set's value along a path."""

    values: Node
    """`[date]`: the sum of the trades' values, after each date's payments."""
    realised: Node
    """The same, with what the path went on to pay in the place of each regression's estimate."""
    present_value: Node
    scales: Node
    """`[trade]`: ones that multiply the trades. A figure's derivative by one is its
    contribution."""
    methods: dict[Location, Method]
    """How each position is valued, by its place in the request."""
    fewest_regressors: float
    """The fewest state variables of any trade that is valued by regression; infinite if none is."""
    swaptions: dict[Location, SwaptionValues]
    """Those whose exercise is read off a lattice."""
    nudged: Callable[[float], Node]
    """`values`, if their holders decided as if the short rate were higher by so many deviations."""

    @property
    def is_exact(self) -> bool:
        """Whether no value is estimated from other paths."""
        return set(self.methods.values()) <= {"closed_form", "lattice"}

    @property
    def lattices(self) -> Lattices:
        return {place: swaption.lattice for place, swaption in self.swaptions.items()}


class NettingSet(Pricer):
    """Trades that are valued on future dates and summed.

    Swaps and bonds are valued together as one table of cash flows. Any other trade takes its closed
    form if it has one, else a lattice, a regression or a nested simulation.
    """

    def __init__(
        self,
        model: Model,
        trades: Portfolio,
        times: Floats,
        valuation: Literal["auto", "regression", "nested"],
        inner_paths: int,
        uses_lattice: bool,
    ) -> None:
        """`times` are the dates of valuation, today first. `uses_lattice` is for the swaptions."""
        self._uses_lattice = uses_lattice
        self.on_lattice: dict[Location, ExerciseDates] = {}
        self.times, self._valuation, self._inner_paths = times, valuation, inner_paths
        self._linear: dict[Location, LinearFlows] = {}
        super().__init__(model, trades, DATE_REFINEMENT)
        self._fits: dict[Location, FittedValue] = {}
        self._trade_of = {p.location: i for i, t in enumerate(self.trades.values()) for p in t}
        self._linear_portfolio = (
            LinearPortfolio(list(self._linear.values()), times) if self._linear else None
        )
        own = [self._linear_portfolio.timeline] if self._linear_portfolio else []
        self.timeline = Timeline.merge([self.timeline, Timeline(times), *own])

    def _add_position(self, position: Position) -> Timeline:
        product = position.product
        joins_table = self._valuation == "auto" and issubclass(self.model.paths_type, RatePaths)
        if joins_table and (flows := product.linear_flows()):
            product.check(self.model)
            self._linear[position.location] = flows
            return Timeline()
        if self._uses_lattice and isinstance(product, Swaption):
            product.check(self.model)
            dates = self.on_lattice[position.location] = lattice_dates(product, self.model)
            return Timeline.merge([Timeline(dates.times), product.delivery_timeline()])
        timeline = super()._add_position(position)
        if not isinstance(product, Exercisable):
            return timeline
        return Timeline.merge([timeline, product.delivery_timeline()])

    def fit_values(
        self, paths: Paths[Any], key: Key, path_count: int, margin_period: float
    ) -> list[FittedValue]:
        """Fit each position that is valued by regression. All share the same paths, so that
        offsetting trades cancel."""
        return [
            FittedValue.of(trade, paths, key, path_count, margin_period)
            for _, trade, method, _ in self._valued(paths)
            if method == "regression"
        ]

    def with_fits(self, places: Sequence[Location], fits: Sequence[FittedValue]) -> Self:
        """This netting set, with the fitted values of the positions at those places."""
        netting_set = copy.copy(self)
        netting_set._fits = dict(zip(places, fits, strict=True))
        return netting_set

    def _valued(self, paths: Paths[Any]) -> list[tuple[Position, TradeValues, Method, Node | None]]:
        """Each position outside the table of cash flows, with how it is valued, and its closed form
        if that is to be used."""
        options = {option.position.location: option for option in self.exercisable}
        found: list[tuple[Position, TradeValues, Method, Node | None]] = []
        for position in self.positions:
            if position.location in self._linear or position.location in self.on_lattice:
                continue
            check_path_size(len(found) * len(self.times))
            with within(*position.location):
                option = options.get(position.location)
                trade = (
                    early_exercise_values(option, paths, self.times)
                    if option
                    else cash_flow_values(position.product, paths, self.times)
                )
                formula = (
                    trade.formula() if self._valuation == "auto" and len(trade.open_times) else None
                )
            if not len(trade.open_times):
                formula = constant([])
            otherwise: Method = "nested" if self._valuation == "nested" else "regression"
            found.append(
                (position, trade, otherwise if formula is None else "closed_form", formula)
            )
        return found

    def _swaptions(
        self, paths: Paths[Any], known: Lattices
    ) -> Iterator[tuple[Position, SwaptionValues]]:
        for position in self.positions:
            if dates := self.on_lattice.get(position.location):
                product = position.product
                assert isinstance(paths, GaussianRatePaths) and isinstance(product, Swaption)
                lattice = known.get(position.location)
                lattice = lattice or SwaptionLattice(product, dates.times, paths, self.times)
                with within(*position.location):
                    yield position, SwaptionValues(lattice, paths)

    def net(self, paths: Paths[Any], lattices: Lattices | None = None) -> Netted:
        """Value every trade on every date along the paths, and sum them. `lattices` are those that
        other paths of the same model have already made."""
        scales, valued = constant(np.ones(len(self.trades))), self._valued(paths)
        methods: dict[Location, Method] = dict.fromkeys(self._linear, "closed_form")
        values, residuals, today = [], [], []
        if self._linear_portfolio:
            assert isinstance(paths, RatePaths)
            linear = [p for p in self.positions if p.location in self._linear]
            quantities = np.array([position.quantity for position in linear])
            owners = np.array([self._trade_of[position.location] for position in linear])
            with within("product"):
                values.append(self._linear_portfolio.values(paths, scales[owners] * quantities))
            today.append(values[0][0] + self._linear_portfolio.paid_today(quantities))
        nested = self._nested(paths, [p for _, p, method, _ in valued if method == "nested"])
        for position, trade, method, expected in valued:
            methods[position.location] = method
            quantity = scales[self._trade_of[position.location]] * position.quantity
            if expected is None and method == "nested":
                expected = nested.pop(0)
            elif expected is None:
                fit = self._fits.get(position.location)  # a request is checked before any fit
                expected = fit.values(trade) if fit else trade.realised
                padding = np.zeros(len(self.times) - len(expected))
                residuals.append(quantity * concatenate([trade.realised - expected, padding]))
            values.append(quantity * trade.on_all_dates(expected))
            is_exact = method == "closed_form" and len(expected) > 0
            today.append(values[-1][0] if is_exact else quantity * trade.present_value)
        swaptions, held = {}, []
        for position, swaption in self._swaptions(paths, lattices or {}):
            methods[position.location] = "closed_form" if swaption.has_formula else "lattice"
            swaptions[position.location] = swaption
            held.append((scales[self._trade_of[position.location]] * position.quantity, swaption))
            today.append(position.quantity * swaption.present_value)

        def nudged(nudge: float) -> Node:
            return add_up([*values, *(size * swaption.values(nudge) for size, swaption in held)])

        netted = nudged(0.0)
        regressed = [trade for _, trade, method, _ in valued if method == "regression"]
        fewest = min(
            (min(len(t.state().variables), MAX_VARIABLES) for t in regressed), default=np.inf
        )
        realised = add_up([netted, *residuals])
        return Netted(netted, realised, add_up(today), scales, methods, fewest, swaptions, nudged)

    def _nested(self, paths: Paths[Any], trades: list[TradeValues]) -> list[Node]:
        """Each trade's values on its open dates, from one nested simulation that they all share."""
        if not trades:
            return []
        steps = np.concatenate([positions(paths.times, trade.open_times) for trade in trades])
        means = inner_means(concatenate([t.realised for t in trades]), steps, self._inner_paths)
        ends = np.cumsum([len(trade.open_times) for trade in trades]).tolist()
        return [means[end - len(t.open_times) : end] for t, end in zip(trades, ends, strict=True)]
