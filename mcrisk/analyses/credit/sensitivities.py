"""What the estimators of a contract's sensitivities share: their parameters and their limits."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from mcrisk.analyses.credit.copula import CopulaDefaults
from mcrisk.analyses.credit.defaults import Defaults, Detail
from mcrisk.analyses.credit.names import Copula
from mcrisk.analyses.credit.portfolio import PortfolioRequest
from mcrisk.graph import Node
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.streams import Stream
from mcrisk.schema.errors import Refusal

_MAX_OBLIGORS = 1000
"""A path's work grows with the number of pairs."""
_MIN_IDIOSYNCRATIC = 0.02
"""Slopes are divided by the weight of an obligor's own shock: with less, they are all noise."""


class Sensitivities(ABC):
    """The legs' derivatives by each name's hazard, and then by each correlation or loading."""

    detail: ClassVar[Detail]
    """What it needs to know of the defaults."""
    rows: int
    """How many numbers `of` gives for each path."""

    def __init__(self, request: PortfolioRequest) -> None:
        model = request.model
        assert isinstance(model, CopulaDefaults)
        factor_model = model.factor_model
        if model.hazards.rates.min() <= 0:
            raise Refusal(
                "need every hazard rate to be above 0. Leave out names that cannot default"
            )
        if factor_model.idiosyncratic.min() < _MIN_IDIOSYNCRATIC:
            raise Refusal(
                "cannot be estimated when some names are almost perfectly correlated. Lower the "
                "correlation or the loadings, or set sensitivities to false"
            )
        self._model, self._names, self.count = model, len(request.names), self.count_for(request)
        self._groups_of_names = 1.0 * np.equal.outer(np.arange(self._names), request.group_names)
        self._correlation, self._obligors = request.dependence.correlation, request.obligors
        self._pairs = np.triu_indices(self._obligors, 1)

    @staticmethod
    def count_for(request: PortfolioRequest) -> int:
        """How many parameters there are. It refuses a portfolio that has no sensitivities."""
        if not isinstance(request.dependence, Copula):
            raise Refusal(
                f"need a gaussian or student_t dependence, not {request.dependence.type}. Set "
                "sensitivities to false"
            )
        if (obligors := request.obligors) > _MAX_OBLIGORS:
            raise Refusal(f"are limited to {_MAX_OBLIGORS:,} obligors, and there are {obligors:,}")
        names, correlation = len(request.names), request.dependence.correlation
        if isinstance(correlation, list):
            return names + obligors * (obligors - 1) // 2
        return names + (request.loadings.size if correlation is None else 1)

    @abstractmethod
    def of(self, factors: Floats, defaults: Defaults, stream: Stream) -> Floats:
        """`[row, path]`: what it keeps of each path, from `factors[factor, path]`."""

    @abstractmethod
    def added_to(self, estimator: Estimator, rows: Node, excess_legs: Node) -> Estimator:
        """With `slopes[protection or forgone premium, parameter, tranche]`, made from those rows.
        `excess_legs` are the two legs less their baselines."""

    def as_result(self, sensitivities: list[Estimate]) -> dict[str, Any]:
        """One estimate for each parameter, laid out as the request gives the parameters."""
        hazards, rest = sensitivities[: self._names], sensitivities[self._names :]
        if self._correlation is None:
            factors = self._model.factor_model.loadings.shape[1]
            rows = [rest[start : start + factors] for start in range(0, len(rest), factors)]
            return {"hazards": hazards, "loadings": rows}
        if not isinstance(self._correlation, list):
            return {"hazards": hazards, "correlation": rest[0]}
        matrix = [[Estimate.exact(0.0)] * self._obligors for _ in range(self._obligors)]
        for i, j, estimate in zip(*self._pairs, rest, strict=True):
            matrix[i][j] = matrix[j][i] = estimate
        return {"hazards": hazards, "correlation": matrix}
