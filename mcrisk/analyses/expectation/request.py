"""The `expectation` request and its result."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.analyses.tail.distributions import Bernoulli, Exponential, Gamma, Normal, Poisson
from mcrisk.graph import Node, clip, constant, normal_cdf, path_input, stack, tile_mean
from mcrisk.graph.interpreted import Formula
from mcrisk.montecarlo.applicability import check_techniques
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.montecarlo.replicated_plan import check_no_steps
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.record import Record
from mcrisk.schema.request import Request
from mcrisk.scripting.expressions import Expression
from mcrisk.scripting.faults import Faults
from mcrisk.scripting.syntax import MAX_VARIABLES, Code, Text, check_names, parse_expression
from mcrisk.scripting.translation import Context
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver

Bound = Annotated[float, Field(ge=-1e12, le=1e12)]
_TINY = 1e-300  # the log of anything much smaller is taken as that of 0


class Uniform(Spec):
    """A uniform distribution."""

    type: Literal["uniform"]
    low: Bound = 0.0
    """The lower end."""
    high: Bound = 1.0
    """The upper end."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.high <= self.low:
            raise Refusal(f"must exceed low, {self.low:g}", "high")
        return self

    @property
    def expected_value(self) -> float:
        return 0.5 * (self.low + self.high)

    def from_normal(self, normal: Node) -> Node:
        """Never quite at an end, where log(u) or log(1 − u) would fail by rounding alone."""
        ends = np.nextafter([self.low, self.high], [self.high, self.low]) + np.array(
            [_TINY, -_TINY]
        )
        return clip(self.low + (self.high - self.low) * normal_cdf(normal), *ends)


Variable = Annotated[
    Normal | Uniform | Exponential | Gamma | Poisson | Bernoulli, Field(discriminator="type")
]


class ExpectationRequest(Request):
    """The mean of an expression in independent random variables."""

    variables: Annotated[dict[str, Variable], Field(min_length=1, max_length=MAX_VARIABLES)]
    """Each variable's name, and its distribution."""
    expression: Text
    """In those names, and in the syntax of a script's expressions."""

    @cached_property
    def _code(self) -> Code:
        with within("expression"):
            return parse_expression(self.expression, self.variables)

    def check_inputs(self) -> None:
        with within("variables"):
            check_names(self.variables)
        _ = self._code
        check_no_steps(self.simulation, "an expectation")
        techniques = self.simulation.variance_reduction
        for position, technique in enumerate(techniques if isinstance(techniques, list) else []):
            if technique.type == "conditional":
                raise Refusal(
                    "conditional needs a closed form, which only you know: write the conditional "
                    "mean as the expression",
                    *("simulation", "variance_reduction", position),
                )

    def check(self) -> None:
        self.integrand(False, False)
        if isinstance(self.simulation.variance_reduction, list):
            check_techniques(self.simulation.variance_reduction, self.integrand)

    @cached_property
    def _integrands(self) -> dict[bool, Integrand]:
        return {}

    def integrand(self, conditional: bool, moment_matching: bool) -> Integrand:
        """The expression as a function of normals, one for each variable that it names."""
        if moment_matching not in self._integrands:
            self._integrands[moment_matching] = self._build(moment_matching)
        return self._integrands[moment_matching]

    def _build(self, moment_matching: bool) -> Integrand:
        # In the expression's order, since that of a JSON object is not kept everywhere.
        used = [name for name in self._code.names if name in self.variables]
        used, driver = used or sorted(self.variables)[:1], Driver()
        normals = driver.increments(np.ones(1), np.eye(len(used)))[:, 0]
        if moment_matching:  # of the normals, so that each variable stays within its range
            normals = normals - tile_mean(normals)
        values, controls = [], []
        for position, name in enumerate(used):
            with within("variables", name):
                values.append(self.variables[name].from_normal(normals[position]))
            excess = values[-1] - self.variables[name].expected_value
            controls.append(ControlVariate(excess, is_forward=True))

        names, faults = {name: path_input() for name in used}, Faults()
        graph = Expression.of(self._code, names, Context(faults, ("expression",)), constant(0.0))
        formula = Formula(list(names.values()), [graph.value, graph.fault])
        jumps = graph.jumps_in(*names.values())
        jumps |= any(isinstance(self.variables[name], Poisson | Bernoulli) for name in used)
        value = formula.run(stack(values), jumps=jumps, inspect=faults.check)[0]
        return Integrand(driver, [Part("mean", value, lambda: controls)])

    def path_cost(self) -> tuple[float, int]:
        return self.integrand(False, False).estimator(Design()).path_cost


class ExpectationResult(Record):
    """The mean of the expression."""

    mean: Estimate
    """In the expression's own unit."""
