"""The probability that each party defaults in each period of a CVA's grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, constant, exp, normal_cdf, normal_density
from mcrisk.graph.jacobian import jacobian
from mcrisk.marketdata.hazard import (
    CdsQuotes,
    CdsTerms,
    Hazard,
    HazardCurves,
    Recovery,
    hazard_curve,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import within
from mcrisk.schema.fields import Index
from mcrisk.simulation.model import Model

_QUARTERLY = 4
_THRESHOLD_RANGE = (-37.0, 8.2)
"""Of the copula's thresholds. Beyond it Φ rounds to 0 or 1, and its inverse is infinite."""
_SURVIVAL_FLOOR = 1e-15
"""Added to a divisor. A conditional survival probability is 1 − Φ, and no more exact than this."""


@dataclass(frozen=True)
class Credit:
    """One party's hazard curve and recovery. An adjoint sweep reaches whatever they come from."""

    curve: HazardCurves
    """Of that name alone."""
    recovery: Node

    def cumulative(self, times: Floats) -> Node:
        """The integral of the hazard rate up to each time."""
        return self.curve.cumulative(times)[:, 0]


NEVER_DEFAULTS = Credit(
    HazardCurves(np.zeros((1, 1)), constant([[0.0]]), constant([[0.0]])), constant(0.0)
)


class Party(Spec):
    """The credit of one side of a netting set."""

    hazard: Hazard
    """A decimal per year, a curve, or quotes of quarterly CDSs, discounted on the model's curve."""
    recovery: Recovery = 0.4
    """The share of a claim that is recovered, as a decimal."""

    def credit(self, model: Model) -> Credit:
        rate = model.zero_curve() if isinstance(self.hazard, CdsQuotes) else 0.0
        with within("hazard"):
            curve = hazard_curve(self.hazard, self.recovery, CdsTerms.at_rate(rate, _QUARTERLY))
        return Credit(curve, constant(self.recovery))


CopulaCorrelation = Annotated[float, Field(ge=-0.999, le=0.999)]


class WrongWay(Spec):
    """A Gaussian copula between the counterparty's default time and one Brownian motion."""

    correlation: CopulaCorrelation
    """Positive if default tends to come when the asset, or rates, are high."""
    asset: Index = 0
    """Which of the model's assets, counted from 0."""


@dataclass(frozen=True)
class LossRates:
    """`[date]`: the expected loss in each period, per unit of discounted exposure."""

    counterparty: Node
    own: Node
    counterparty_first: Node
    """Counting the counterparty's default only if it comes before our own."""
    own_first: Node
    """Counting our own default only if it comes before the counterparty's."""


class Defaults:
    """Both parties' defaults over a grid of dates.

    Under wrong-way risk with correlation ρ, given the standardised Brownian motion W at a date, the
    counterparty has defaulted by time t with the probability Φ((Φ⁻¹(p(t)) + ρ·W)/√(1 − ρ²)), where
    p(t) is its unconditional probability. Methods take W as `driver[date]`, or None.
    """

    def __init__(self, counterparty: Credit, own: Credit, correlation: float, grid: Floats) -> None:
        self._counterparty, self._own = counterparty, own
        self._loss, self._own_loss = 1.0 - counterparty.recovery, 1.0 - own.recovery
        self._correlation, self._times = correlation, np.append(0.0, grid)
        self._idiosyncratic = math.sqrt(1.0 - correlation**2)
        self._cumulative = counterparty.cumulative(self._times)
        self._survival = exp(-self._cumulative)

    @cached_property
    def both_survive(self) -> Floats:
        """The probability that neither party has defaulted by the start of each period."""
        own = np.exp(-self._own.cumulative(self._times).value)
        return (self._survival.value * own)[:-1]

    def loss_rates(self, driver: Node | None) -> LossRates:
        """Each period's loss given default times its probability of default, given the driver.

        Only `counterparty` has derivatives by the credit curves.
        """
        unconditional = _period_probabilities(self._cumulative.value)
        own = _period_probabilities(self._own.cumulative(self._times).value)
        first, own_first = self._first_defaults
        # A difference of survival probabilities has the right slope, but loses small digits.
        conditional = _moving_as(self._survival[:-1] - self._survival[1:], unconditional)
        survival_ratio = constant(1.0)
        if driver is not None:
            by_start, by_end = map(normal_cdf, self._conditional_thresholds(driver))
            conditional, survival = by_end - by_start, self._survival.value
            survivals = survival[:-1] + survival[1:] + _SURVIVAL_FLOOR
            survival_ratio = (2.0 - by_start - by_end) / survivals
        return LossRates(
            counterparty=self._loss * conditional,
            own=self._own_loss * own,
            counterparty_first=self._loss * first / np.maximum(unconditional, 1e-300) * conditional,
            own_first=self._own_loss * own_first * survival_ratio,
        )

    def hazard_sensitivities(self, discounted_exposure: Node, driver: Node | None) -> Node:
        """`[point]`: the derivative of a path's CVA by each hazard or spread of the counterparty.

        It is the curve's Jacobian, from its adjoint, applied to the path's derivatives by p(t).
        """
        if driver is None:
            return np.diff(self._loss_slopes, axis=1) @ discounted_exposure
        # The conditional probability moves with p(t) by a ratio of two normal densities.
        by_start, by_end = (
            discounted_exposure * exp(0.5 * (c * c - given * given)) / self._idiosyncratic
            for c, given in zip(
                (self._thresholds[:-1], self._thresholds[1:]),
                self._conditional_thresholds(driver),
                strict=True,
            )
        )
        return self._loss_slopes[:, 1:] @ by_end - self._loss_slopes[:, :-1] @ by_start

    @cached_property
    def _loss_slopes(self) -> Floats:
        """`[point, time]`: the derivative of (1 − recovery)·p(t) by each hazard or spread."""
        curve, weights = self._counterparty.curve, (self._loss * self._survival).value
        by_hazard = weights * curve.time_in_pieces(self._times)[..., 0]
        return jacobian(curve.hazards, curve.inputs).T @ by_hazard

    @property
    def has_unreachable_start(self) -> bool:
        """Whether, under wrong-way risk, default is still impossible on a date after today."""
        return bool(self._correlation and (self._survival.value[self._times > 0] == 1.0).any())

    @cached_property
    def _thresholds(self) -> Node:
        """Φ⁻¹(p(t)), today and at each date."""
        from scipy.special import ndtri  # slow to import, and only wrong-way risk needs it

        thresholds = ndtri(-np.expm1(-self._cumulative.value)).clip(*_THRESHOLD_RANGE)
        moves = _moving_as(-self._survival, np.zeros(len(thresholds)))
        return moves / normal_density(constant(thresholds)) + thresholds

    def _conditional_thresholds(self, driver: Node) -> tuple[Node, Node]:
        """Φ of these is the probability of default by each period's start, and by its end."""
        shifts = driver * (self._correlation / self._idiosyncratic)
        thresholds = self._thresholds / self._idiosyncratic
        return shifts + thresholds[:-1], shifts + thresholds[1:]

    @cached_property
    def _first_defaults(self) -> tuple[Floats, Floats]:
        """The probability that each party is the first to default, and does so in each period.

        Where both hazard rates are constant, a first default is each party's in proportion to them.
        """
        parties = self._counterparty, self._own
        knots = np.concatenate([self._times, *(party.curve.ends[:, 0] for party in parties)])
        knots = np.unique(knots[knots <= self._times[-1]])
        theirs, ours = (party.cumulative(knots).value for party in parties)
        either = _period_probabilities(theirs + ours) / np.maximum(np.diff(theirs + ours), 1e-300)
        periods = np.searchsorted(self._times, knots[1:]) - 1
        first, own_first = (
            np.bincount(periods, either * np.diff(side), len(self._times) - 1).astype(np.float64)
            for side in (theirs, ours)
        )
        return first, own_first


def _moving_as(node: Node, values: Floats) -> Node:
    """A constant with these values, and that node's derivatives."""
    return (node - node.value) + values


def _period_probabilities(cumulative_hazard: Floats) -> Floats:
    """The probability of default between each two successive times."""
    return np.exp(-cumulative_hazard[:-1]) * -np.expm1(-np.diff(cumulative_hazard))
