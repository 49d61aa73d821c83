"""The base classes of the equity products."""

from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from mcrisk.analytic.black import intrinsic
from mcrisk.graph import Node
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import Index, Time, require_by_maturity
from mcrisk.simulation.american_dates import american_dates
from mcrisk.simulation.cash_flows import CashFlows
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_exercise import exercise_scales, waiting_dominates
from mcrisk.simulation.equity_model import EquityModel
from mcrisk.simulation.exercisable import Exercisable, ExerciseDates
from mcrisk.simulation.model import Model
from mcrisk.simulation.product import PathState, Product
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import FinalInterval, Timeline

Option = Literal["call", "put"]
SIGNS = {"call": 1.0, "put": -1.0}


class EquityProduct(Product[EquityPaths]):
    """A product that pays once, at its maturity."""

    needs: ClassVar = EquityPaths

    maturity: Time
    """Years or a date; 0 is today."""

    @abstractmethod
    def payoff(self, paths: EquityPaths) -> Node:
        """The amount paid at the maturity, not discounted."""

    def cash_flows(self, paths: EquityPaths) -> list[CashFlows]:
        return [CashFlows.single(self.maturity, self.payoff(paths))]

    @property
    def last_payment(self) -> float:
        return self.maturity

    def interval_after(self, time: float = 0.0) -> FinalInterval:
        """The span up to the maturity in which the payoff observes no price."""
        return FinalInterval(time, self.maturity)


class EquityOption(Exercisable, EquityProduct):
    """An option on some function of the prices, which may be exercised early."""

    option: Option
    """`call` or `put`."""
    strike: float
    """In the unit of the price."""

    @model_validator(mode="after")
    def _check_exercise(self) -> Self:
        require_by_maturity("exercise", self.exercise, self.maturity)
        return self

    @abstractmethod
    def underlying(self, prices: Node) -> Node:
        """What the option is on, from prices whose first axis is the asset."""

    @property
    def may_exercise_today(self) -> bool:
        return self.exercise == "american"

    def exercise_dates(self, model: Model, refinement: float = 1.0) -> ExerciseDates:
        if self.exercise != "american":
            return self.bermudan_dates(self.maturity)
        # Only the model's curves are read from these paths, so any stable step will do.
        scheme = model.scheme(None)
        setup = Setup(scheme, 1 + int(2 * model.reversion_speed) * scheme.explicit)
        paths = model.paths_type(model, Timeline([self.maturity]), setup, Driver())
        assert isinstance(paths, EquityPaths)
        scales = exercise_scales(paths, SIGNS[self.option], self.strike, self.underlying)
        dates = american_dates(0.0, self.maturity, scales, paths.model.exercise_knots(), refinement)
        return dates.without_dominated(self.waiting_dominates(paths, dates.times))

    @abstractmethod
    def convex_weights(self, assets: int) -> Floats | None:
        """Each asset's weight in the underlying; None unless the payoff is convex in the prices."""

    def waiting_dominates(self, paths: EquityPaths, times: Floats) -> NDArray[np.bool_]:
        weights = self.convex_weights(len(paths.spots))
        if weights is None or not paths.model.has_known_growth:
            return super().waiting_dominates(paths, times)
        return waiting_dominates(paths, times, SIGNS[self.option], self.strike, weights)

    def payment_times(self, model: Model) -> Floats:
        if self.exercises_early:
            return self.exercise_dates(model).times
        return super().payment_times(model)

    def exercise_values(self, underlying: Node) -> Node:
        return intrinsic(SIGNS[self.option], underlying, self.strike)

    def exercise_today(self, paths: EquityPaths) -> Node:
        return self.exercise_values(self.underlying(paths.spots))

    def exercise_state(self, paths: EquityPaths, times: Floats) -> list[Node]:
        """The underlying and, where it is random, the volatility."""
        return [self.underlying(paths.price_table(times)), *paths.volatility_state(times)]

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        return PathState(self.exercise_state(paths, times))


class OneAssetProduct(EquityProduct):
    """A product on one of the model's assets."""

    asset: Index = 0
    """Which of the model's assets, counted from 0."""

    def check(self, model: Model) -> None:
        super().check(model)
        assert isinstance(model, EquityModel)
        if self.asset >= model.assets:
            raise Refusal(
                f"the model's assets are numbered 0 to {model.assets - 1}; name one of them",
                "asset",
            )

    def path_state(self, paths: EquityPaths, times: Floats) -> PathState:
        return PathState([paths.prices(times, self.asset), *paths.volatility_state(times)])
