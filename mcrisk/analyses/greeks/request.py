"""The `greeks` request and its result."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mcrisk.analyses.greeks.bump_sizes import Bumps
from mcrisk.analyses.greeks.estimators import GreekEstimators
from mcrisk.analyses.greeks.methods import Greek, GreekMethod, Method, choose_method
from mcrisk.analyses.price.request import ExerciseRequest
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.errors import Refusal
from mcrisk.schema.record import Record
from mcrisk.schema.request import Cost
from mcrisk.simulation.scheme import Setup


class GreeksRequest(ExerciseRequest):
    """A product's sensitivities under a model, each with its own error."""

    greeks: Annotated[list[Greek], Field(min_length=1, max_length=7)] = ["delta", "vega"]
    """Each per unit: vega per 1.00 of volatility, theta per year. The first is the headline."""
    method: Method | Literal["auto"] = "auto"
    """The estimator. `auto` picks one that suits the payoff."""
    sensitivities: bool | None = None
    """Add the sensitivity to every number of the model. By default only `adjoint` does."""
    bumps: Bumps = Bumps()
    """Steps of central differences, in place of the defaults."""
    smoothing: Annotated[float, Field(gt=0, le=0.5)] | None = None
    """Where a jump must be smoothed, the width as a share of its level. By default it is 2% of
    the price's standard deviation."""

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        for position, greek in enumerate(self.greeks):
            if greek in self.greeks[:position]:
                raise Refusal(f"{greek} is named twice", "greeks", position)
        return self

    @cached_property
    def greek_method(self) -> GreekMethod:
        """The estimator, scheme and bumps that this request gets."""
        with_sensitivities = (
            self.method == "adjoint" if self.sensitivities is None else self.sensitivities
        )
        return choose_method(
            self.pricer,
            self.simulation,
            self.greeks,
            self.method,
            with_sensitivities,
            self.bumps,
            self.smoothing,
        )

    @cached_property
    def setup(self) -> Setup:
        return self.greek_method.setup

    def check_inputs(self) -> None:
        if self.exercise_options.gives_bounds:
            raise Refusal("Greeks need a regression method, and have no bounds", "early_exercise")
        if self.pricer.exercisable and "volga" in self.greeks:
            message = (
                "volga would need the exercise rule fitted again. Ask for vega at two volatilities"
            )
            raise Refusal(message, "greeks", self.greeks.index("volga"))
        super().check_inputs()

    def check(self) -> None:
        super().check()
        techniques = self.simulation.variance_reduction
        if self.greek_method.uses_weights and isinstance(techniques, list):
            for position, technique in enumerate(techniques):
                if technique.type == "moment_matching":
                    message = f"moves the paths off the density that {self.method} differentiates"
                    place = ("simulation", "variance_reduction", position)
                    raise Refusal(f"{message}; use weighted, or the method adjoint", *place)
        _ = self._plain_estimator

    @cached_property
    def _plain_estimator(self) -> Estimator:
        plain = self.valuations.under(False, False)
        return GreekEstimators(self.pricer, self.greek_method, plain, Design()).estimator

    def cost(self) -> Cost:
        cost, plain = super().cost(), self.valuations.under(False, False)
        tables = GreekEstimators(self.pricer, self.greek_method, plain, Design()).bumped_bytes
        return replace(cost, megabytes=cost.megabytes + tables / 2**20)

    def path_cost(self) -> tuple[float, int]:
        return self._plain_estimator.path_cost


class GreeksResult(Record):
    """The Greeks that were asked for, and the price on the same paths."""

    greeks: dict[str, Estimate | list[Estimate]]
    """A list where the model has several assets or forwards."""
    price: Estimate
    """Today's value, in the unit of the payoff."""
    sensitivities: dict[str, Any] | None = None
    """Mirrors the model, with an estimate in the place of each number. Times and levels stay."""
