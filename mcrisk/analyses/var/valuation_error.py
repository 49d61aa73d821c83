"""The error that revaluation by a lattice or by inner paths adds to VaR's figures."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from mcrisk.analyses.var.exposure import Exposure, PositionExposure
from mcrisk.analyses.var.factors import Factors
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.revaluation import total_losses
from mcrisk.montecarlo.estimation.estimate import Estimate, student_quantile
from mcrisk.montecarlo.estimation.losses import weighted_quantiles
from mcrisk.montecarlo.loss_plan import loss_estimator, pilot_payoffs
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.montecarlo.sampling.twisting import Twist
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.record import Record
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.valuation.future_values.simulated_values import REPLICATES

_NEAREST = 16
"""The scenarios that stand for those with a given loss."""
_NEGLIGIBLE_SHARE = 1e-3
"""An error below this share of the VaR is not warned of: it is the default target."""


class ValuationError(Record):
    """The standard errors that come from the tables of values, which no scenarios shrink.

    To first order, an error δ in each scenario's loss moves the VaR by the mean of δ at the VaR,
    the ES by its mean beyond it, and P(L ≥ x) by its mean at x times the density there
    (Gouriéroux, Laurent and Scaillet, 2000).
    """

    of_var: list[float]
    of_es: list[float]
    at_thresholds: list[float]
    of_contributions: list[float]

    @classmethod
    def simulated(
        cls,
        request: VarRequest,
        exposure: Exposure,
        factors: Factors,
        twists: Sequence[Twist],
    ) -> Self:
        """From a pilot under the run's own twists, which reaches the same tails."""
        driver = Driver()
        drawn = factors.draw(driver, twists, aligned=False)
        parts, weights = exposure.losses(drawn.returns), driver.weights * drawn.weight
        estimator = loss_estimator(driver, Design(), weights, parts, returns=drawn.returns)
        pilot = pilot_payoffs(estimator, request, "valuation error")
        return cls.on_scenarios(request, exposure, pilot["returns"], pilot["weights"])

    @classmethod
    def on_scenarios(
        cls, request: VarRequest, exposure: Exposure, returns: Floats, weights: Floats
    ) -> Self:
        """From `returns[asset, scenario]`, whose weights have the mean 1."""
        assert isinstance(exposure, PositionExposure)
        losses = total_losses(exposure, returns)

        def mean_errors(chosen: Integers) -> Floats:
            """`[position, part of the error]`."""
            shares = np.maximum(weights[chosen], np.finfo(float).tiny)
            return exposure.mean_errors(returns[:, chosen], shares / shares.sum())

        def of_total(chosen: Integers) -> float:
            return float(np.linalg.norm(mean_errors(chosen).sum(axis=0)))

        def nearest(loss: float) -> Integers:
            return np.argsort(np.abs(losses - loss), kind="stable")[:_NEAREST]

        def of_probability(threshold: float) -> float:
            near = nearest(threshold)
            error, reach = of_total(near), float(np.abs(losses[near] - threshold).max())
            return float(
                weights[near].sum() / len(losses) * error / (2.0 * max(reach, error, 1e-300))
            )

        quantiles = weighted_quantiles(losses, weights, 1.0 - np.array(request.levels))
        tails = [np.flatnonzero(losses >= var) for var in quantiles]
        return cls(
            of_var=[of_total(nearest(var)) for var in quantiles],
            of_es=list(map(of_total, tails)),
            at_thresholds=list(map(of_probability, request.loss_thresholds)),
            of_contributions=np.linalg.norm(mean_errors(tails[0]), axis=1).tolist(),
        )

    def added_to(self, result: VarResult, confidence: float) -> VarResult:
        """The result with these errors added to the scenarios' own."""
        width = student_quantile(confidence, REPLICATES - 1)

        def widened(estimates: list[Estimate], errors: list[float]) -> list[Estimate]:
            return [own.widened(error, width) for own, error in zip(estimates, errors, strict=True)]

        return result.replace(
            var=widened(result.var, self.of_var),
            es=widened(result.es, self.of_es),
            tail_probabilities=widened(result.tail_probabilities, self.at_thresholds),
            contributions=widened(result.contributions, self.of_contributions),
        )

    def warnings(self, var: Estimate) -> list[JobWarning]:
        """That this error is the larger part of the first VaR's, which is given without it."""
        error = self.of_var[0]
        if error <= max(var.std_error, _NEGLIGIBLE_SHARE * abs(var.value)):
            return []
        message = (
            f"Most of the VaR's standard error, {error:.2g}, comes from revaluing the products "
            "that have no closed form. It is in the interval, but neither more paths nor a target "
            "shrinks it. For a simulated product, raise inner_paths."
        )
        return [JobWarning("valuation_error", message, "var.0")]
