"""The base of every equity model."""

import builtins
import math
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

from mcrisk.schema.errors import Refusal
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.model import Model


class EquityModel(Model):
    """A model of one or more asset prices."""

    process_type: ClassVar[builtins.type[Any]]
    """The subclass of `EquityProcess` that has its dynamics."""
    has_deterministic_volatility: ClassVar[bool] = False
    """Whether the volatility is the same on every path."""
    is_diffusion: ClassVar[bool] = True
    """Whether a path is continuous between the model's `dividend_times`."""
    is_lognormal_given_volatility: ClassVar[bool] = False
    """Whether each step is lognormal given the path of a volatility that has its own factor."""
    has_known_growth: ClassVar[bool] = True
    """Whether a price's mean growth between any two times follows from the model's curves."""

    @property
    def assets(self) -> int:
        """How many prices it has."""
        return 1

    @property
    def variables(self) -> int:
        return self.assets

    @property
    def asset_ranks(self) -> list[int]:
        """Each asset's rank by volatility, then by yield. Assets alike in both share a rank."""
        return [0] * self.assets

    @property
    def conditions_on_volatility(self) -> bool:
        """Whether conditional Monte Carlo should simulate the volatility alone for European
        payoffs. Given its path the price must be lognormal, and must still be uncertain."""
        return False

    def knots(self) -> Sequence[float]:
        """The times at which a rate or a volatility changes."""
        return ()

    def exercise_knots(self) -> Sequence[float]:
        """The times at which a price drops, or starts or stops falling steeply. An American option
        must be able to act on each."""
        return self.dividend_times()

    def has_heavy_tail(self, time: float) -> bool:
        """Whether the price's variance at that time is infinite, or as good as."""
        return False

    def model_warnings(self, horizon: float) -> list[JobWarning]:
        message = (
            "Under this model the price's variance is infinite, or as good as, and the payoff "
            "grows with the price. Part of its value lies on paths too rare to be drawn, so it may "
            "be off by more than its error. Value it as a bounded payoff plus a forward if you "
            "can, as variance_reduction 'auto' does for a European call."
        )
        return [JobWarning("heavy_tail", message)] if self.has_heavy_tail(horizon) else []

    def years_to_reach(self, level: float) -> float:
        """When a level comes within one standard deviation of the price. Only a model whose
        volatility can change much within one step needs to say: its first steps are then short."""
        return math.inf

    def why_no_forwards(self) -> Refusal:
        """For a hedge, if the process does not know its forwards."""
        return Refusal("are so large that the price may not cover them", "model", "dividends")

    def require_one_per_asset(self, entries: Sequence[object], field: str) -> None:
        """Refuse a product's list unless it has an entry for each asset."""
        if len(entries) != self.assets:
            message = f"needs one entry for each asset of the model: {self.assets}"
            raise Refusal(f"{message}, not {len(entries)}", field)


EquityModelType = TypeVar("EquityModelType", bound=EquityModel)
