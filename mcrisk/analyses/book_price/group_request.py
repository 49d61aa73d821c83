"""A group of simulated trades as a request under a model, which is what the pipeline runs."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import InstanceOf

from mcrisk.analyses.greeks.bump_sizes import Bumps
from mcrisk.analyses.greeks.methods import choose_method
from mcrisk.analyses.greeks.warnings import missing_sensitivity_warnings
from mcrisk.analyses.price.request import ModelRequest
from mcrisk.books.simulated_groups import SimulatedGroup
from mcrisk.graph import Node, constant, exp
from mcrisk.graph.adjoint import adjoints
from mcrisk.marketdata.bumps import Bump, BumpSet
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Integers
from mcrisk.products.portfolio import Position
from mcrisk.schema import limits
from mcrisk.schema.errors import Location
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.exercise.accuracy import date_refinement
from mcrisk.valuation.pricer import Pricer

Risk = bool | Literal["by_trade"]


class GroupRequest(ModelRequest):
    """It is made from a book's request, and is never sent or stored.

    Its integrand has a part for each trade, in the reporting currency and with its quantity.
    """

    takes_levels: ClassVar = True

    group: InstanceOf[SimulatedGroup]
    market: InstanceOf[MarketGraph]
    fitted: InstanceOf[FittedModel]
    risk: Risk
    """With any, the payoffs are differentiated, so their jumps are smoothed."""

    @classmethod
    def of(
        cls,
        group: SimulatedGroup,
        market: MarketGraph,
        simulation: Simulation,
        risk: Risk = False,
    ) -> "GroupRequest":
        """The group under its model, fitted to today's market."""
        with group.naming_trades():
            fitted = group.model.fitted(market)
        return cls.model_construct(
            model=fitted.model,  # type: ignore[arg-type]  # it need not be one that users send
            simulation=simulation,
            group=group,
            market=market,
            fitted=fitted,
            risk=risk,
        )

    def independent(self, seed: int) -> Self:
        """This request with a seed of its own, drawn from the book's: groups' errors then add as
        those of independent estimates do."""
        entropy = np.random.SeedSequence([seed, self.group.trades[0].position])
        own = int(entropy.generate_state(1, np.uint64)[0]) & limits.SEED
        simulation = self.simulation.model_copy(update={"seed": own})
        return self.model_copy(update={"simulation": simulation})

    def exchange_rate(self, market: MarketGraph) -> Node:
        """The price of the group's currency in the reporting currency."""
        return exp(market.log_exchange_rate(self.group.currency))[0]

    @cached_property
    def pricer(self) -> Pricer:
        rate = float(self.exchange_rate(self.market).value)
        trades = {
            f"trades.{trade.id}.value": [
                Position(trade.product, trade.quantity * rate, ("trades", trade.position))
            ]
            for trade in self.group.trades
        }
        return Pricer(self.model, trades, date_refinement(self.simulation), total_name="value")

    @cached_property
    def setup(self) -> Setup:
        simulation, setup = self.simulation, super().setup
        if self.risk:
            setup = choose_method(self.pricer, simulation, [], "adjoint", True, Bumps(), None).setup
        # Hedges make a book's paths several times dearer, which only a target turns into a saving.
        is_named = simulation.position_of("control_variates") is not None
        return replace(setup, hedging=setup.hedging and (is_named or bool(simulation.target)))

    @property
    def differentiable_numbers(self) -> dict[Location, Node]:
        """The model's numbers, but for any by which a value has no derivative today."""
        skipped = self.model.without_derivative()
        return {
            place: node for place, node in self.fitted.numbers.items() if place[0] not in skipped
        }

    @property
    def warnings(self) -> list[JobWarning]:
        return missing_sensitivity_warnings(self.model, "risk") if self.risk else []

    @cached_property
    def risk_quotes(self) -> Integers:
        """The positions of the quotes to which risk is wanted: those that the model or the exchange
        rate depends on."""
        numbers = [self.exchange_rate(self.market), *self.differentiable_numbers.values()]
        # Weights with no pattern, so that no two numbers' derivatives cancel.
        weights = np.random.default_rng(0).uniform
        seeds = {node: constant(weights(1.0, 2.0, node.shape)) for node in numbers if self.risk}
        [adjoint] = adjoints(seeds, [self.market.quotes])
        return np.zeros(0, np.int64) if adjoint is None else np.flatnonzero(adjoint.value)

    def bumps_to(self, market: MarketGraph) -> BumpSet:
        """The bumps that take today's model to the one fitted to other, constant, quotes.

        A `Setup` with them keeps today's time steps, and so today's normals. The payoffs are still
        converted at today's `exchange_rate`.
        """
        moved = self.group.model.fitted(market).numbers
        return tuple(
            Bump.of_array(place, moved[place].value - today.value)
            for place, today in self.fitted.numbers.items()
        )

    def check(self) -> None:
        with self.group.naming_trades():
            self.check_inputs()
            super().check()
