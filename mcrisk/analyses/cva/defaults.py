"""Each side's chance of default in each period of the grid, given the market's driver."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, constant, exp, normal_cdf
from mcrisk.marketdata.hazard import (
    CdsQuotes,
    Hazard,
    HazardCurve,
    Recovery,
    Terms,
    hazard_curve,
    hazard_slopes,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.errors import within
from mcrisk.schema.fields import Index
from mcrisk.simulation.model import Model

_QUARTERLY = 4


class Party(Spec):
    hazard: Hazard
    """A decimal per year, a curve, or quotes of quarterly CDSs, discounted on the model's curve."""
    recovery: Recovery = 0.4
    """The share of a claim that is recovered, as a decimal."""

    def terms(self, model: Model) -> Terms:
        rate = model.zero_curve() if isinstance(self.hazard, CdsQuotes) else 0.0
        return Terms(rate, 1.0, _QUARTERLY)

    def curve(self, model: Model) -> HazardCurve:
        with within("hazard"), np.errstate(all="ignore"):
            return hazard_curve(self.hazard, self.recovery, self.terms(model))


NEVER_DEFAULTS = Party(hazard=0.0)


class WrongWay(Spec):
    """A Gaussian copula between the counterparty's default time and one Brownian motion."""

    correlation: Annotated[float, Field(ge=-0.999, le=0.999)]
    """Positive if default tends to come when the asset, or rates, are high."""
    asset: Index = 0
    """Which of the model's assets, counted from 0."""


@dataclass(frozen=True)
class LossRates:
    """`[date]`: the expected loss in each period, per unit of discounted exposure."""

    counterparty: Node
    own: Node
    counterparty_first: Node
    own_first: Node


class Defaults:
    def __init__(
        self, model: Model, counterparty: Party, own: Party, correlation: float, grid: Floats
    ) -> None:
        self._model, self._counterparty, self._own = model, counterparty, own
        self._correlation, self._times = correlation, np.append(0.0, grid)
        with within("counterparty"):
            self._curve = counterparty.curve(model)
        with within("own"):
            self._own_curve = own.curve(model)
        self._survival = np.exp(-self._curve.cumulative(self._times))

    def loss_rates(self, driver: Node | None) -> LossRates:
        """`driver` is the standardised motion at each date, under wrong-way risk."""
        chances, own_chances = (
            _chances(curve.cumulative(self._times)) for curve in (self._curve, self._own_curve)
        )
        first, own_first = self._first_defaults
        given, alive = constant(chances), constant(1.0)
        if driver is not None:
            before, after = (normal_cdf(edge) for edge in self._edges(driver))
            given = after - before
            alive = (2.0 - before - after) / (self._survival[:-1] + self._survival[1:] + 1e-15)
        loss, own_loss = 1.0 - self._counterparty.recovery, 1.0 - self._own.recovery
        return LossRates(
            counterparty=loss * given,
            own=constant(own_loss * own_chances),
            counterparty_first=loss * first / np.maximum(chances, 1e-300) * given,
            own_first=own_loss * own_first * alive,
        )

    def hazard_sensitivities(self, discounted_exposure: Node, driver: Node | None) -> Node:
        """`[point]`: the derivative of a path's CVA by each number of the counterparty's hazard."""
        party, curve = self._counterparty, self._curve
        slopes = hazard_slopes(party.hazard, party.recovery, party.terms(self._model), curve)
        pieces = [HazardCurve(curve.times, row).cumulative(self._times) for row in slopes]
        moves = (1.0 - party.recovery) * self._survival * np.array(pieces)
        if driver is None:
            return np.diff(moves, axis=1) @ discounted_exposure
        thresholds = (self._thresholds[:-1], self._thresholds[1:])
        before, after = (
            discounted_exposure * exp(0.5 * (threshold * threshold - edge * edge)) / self._rest
            for threshold, edge in zip(thresholds, self._edges(driver), strict=True)
        )
        return moves[:, 1:] @ after - moves[:, :-1] @ before

    @property
    def has_unreachable_start(self) -> bool:
        """Whether the copula's threshold is still infinite on a date after today."""
        return bool(self._correlation and (self._survival[self._times > 0] == 1.0).any())

    @property
    def _rest(self) -> float:
        return math.sqrt(1.0 - self._correlation**2)

    @cached_property
    def _thresholds(self) -> Floats:
        from scipy.special import ndtri  # slow to import, and only wrong-way risk needs it

        return ndtri(-np.expm1(-self._curve.cumulative(self._times))).clip(-37.0, 8.2)

    def _edges(self, driver: Node) -> tuple[Node, Node]:
        """Φ of these is the chance of default by each period's start, and by its end."""
        pull = driver * (self._correlation / self._rest)
        thresholds = self._thresholds / self._rest
        return pull + thresholds[:-1], pull + thresholds[1:]

    @cached_property
    def _first_defaults(self) -> tuple[Floats, Floats]:
        """The chance that each side is the first to default, and does so in each period."""
        knots = np.concatenate([self._times, self._curve.times, self._own_curve.times])
        knots = np.unique(knots[knots <= self._times[-1]])
        theirs, ours = self._curve.cumulative(knots), self._own_curve.cumulative(knots)
        either = _chances(theirs + ours) / np.maximum(np.diff(theirs + ours), 1e-300)
        periods = np.searchsorted(self._times, knots[1:]) - 1
        first, own_first = (
            np.bincount(periods, either * np.diff(side), len(self._times) - 1).astype(np.float64)
            for side in (theirs, ours)
        )
        return first, own_first


def _chances(cumulative_hazard: Floats) -> Floats:
    return np.exp(-cumulative_hazard[:-1]) * -np.expm1(-np.diff(cumulative_hazard))
