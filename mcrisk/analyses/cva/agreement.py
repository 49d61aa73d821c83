"""From a netting set's values to its exposures after collateral, and from those to CVA."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcrisk.analyses.cva.collateral import Collateral
from mcrisk.analyses.cva.defaults import Defaults
from mcrisk.graph import (
    Node,
    clip,
    exceeds,
    kink,
    maximum,
    stop_gradient,
    total,
    where,
)
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.timeline import distinct_times, positions

PROFILES = ("ee", "discounted_ee", "discounted_ene")
"""The figures that are part of a result's `profile`."""


@dataclass(frozen=True)
class _Exposures:
    """A path's exposures after collateral, each `[date]`."""

    uncovered: Node
    """The trades' expected values less the collateral."""
    forecast: Node
    """Its positive part, whose quantiles are the PFE."""
    positive: Node
    """What we are owed, whose mean is the expected exposure."""
    negative: Node
    """What we owe, as a positive amount."""
    allocated: Node
    """The part of `positive` that is linear in the trades, and so can be allocated to them."""


@dataclass(frozen=True, kw_only=True)
class Losses:
    """A netting set's exposures and credit losses along a path."""

    cva: Node
    dva: Node
    bilateral_cva: Node
    allocated_cva: Node
    """Its derivative by a trade's size is that trade's contribution (Euler allocation)."""
    uncovered: Node
    """`[date]`: the netted value less the collateral."""
    forecast: Node
    """`[date]`: the exposure whose quantiles are the PFE."""
    positive: Node
    """`[date]`: the exposure whose mean is the expected exposure."""
    discounted: Node
    """`[date]`: that, discounted along the path."""
    owed: Node
    """`[date]`: the same of what we owe."""

    def with_real_world(self, drifted: "Losses") -> Self:
        """With the undiscounted exposure taken from the same paths under real-world drifts.

        There a regression gives the amount too: what such a path goes on to pay is no price.
        """
        return replace(self, forecast=drifted.forecast, positive=drifted.forecast)

    @property
    def figures(self) -> dict[str, Node]:
        """The means that are reported beside the CVA, by their paths in a result."""
        profiles = zip(PROFILES, (self.positive, self.discounted, self.owed), strict=True)
        summaries = {"dva": self.dva, "bilateral_cva": self.bilateral_cva}
        return summaries | {f"profile.{name}": profile for name, profile in profiles}


@dataclass(frozen=True)
class Agreement:
    """All that turns a netting set's values into credit losses: dates, defaults and collateral."""

    grid: Floats
    defaults: Defaults
    collateral: Collateral | None

    @property
    def margin_period(self) -> float:
        """In years; 0 with no collateral."""
        return self.collateral.margin_period if self.collateral else 0.0

    @cached_property
    def valuation_times(self) -> Floats:
        """Today, the exposure dates, and the margin call before each."""
        return valuation_times(self.grid, self.collateral)

    def losses(
        self,
        netted: Node,
        realised: Node,
        deflators: Node,
        driver: Node | None,
        is_smoothed: bool = False,
    ) -> Losses:
        """Collateralise the netted values, and integrate the exposure against default.

        `netted` and `realised` are as in `Netted`, at the `valuation_times`. `deflators` and the
        wrong-way `driver` are on the grid. `is_smoothed` is for a pathwise derivative.
        """
        exposures = (
            self._collateralised(netted, self.collateral, is_smoothed)
            if self.collateral
            else self._uncollateralised(netted, realised)
        )
        rates = self.defaults.loss_rates(driver)
        discounted, owed = deflators * exposures.positive, deflators * exposures.negative
        cva = allocated = total(rates.counterparty * discounted)
        if exposures.allocated is not exposures.positive:
            allocated = total(rates.counterparty * deflators * exposures.allocated)
        return Losses(
            cva=cva,
            dva=total(rates.own * owed),
            bilateral_cva=total(rates.counterparty_first * discounted - rates.own_first * owed),
            allocated_cva=allocated,
            uncovered=exposures.uncovered,
            forecast=exposures.forecast,
            positive=exposures.positive,
            discounted=discounted,
            owed=owed,
        )

    def _uncollateralised(self, netted: Node, outcomes: Node) -> _Exposures:
        """The exposures with no collateral: the netted value's positive and negative parts.

        A regression gives only the value's sign, and the path its own realised amount, so the fit's
        error enters at second order. Where a fit is exactly 0, the amount gives the sign too.
        """
        dates = positions(self.valuation_times, self.grid)
        values, realised = netted[dates], outcomes[dates]
        if outcomes is netted:
            positive = maximum(0.0, values)
            return _Exposures(values, positive, positive, positive - values, positive)
        positive = where(kink(where(values, values, realised), 0.0), realised, 0.0)
        return _Exposures(values, maximum(0.0, values), positive, positive - realised, positive)

    def _collateralised(
        self, netted: Node, collateral: Collateral, is_smoothed: bool
    ) -> _Exposures:
        """The exposures net of the collateral that was called a margin period before each date.

        Trades share the collateral in proportion to their values when it was called (Pykhtin and
        Rosen, 2010).
        """
        grid, times = self.grid, self.valuation_times
        values = netted[positions(times, grid)]
        at_call = netted[positions(times, collateral.call_times(grid))]
        balances = collateral.called(netted[0], at_call, is_smoothed)
        uncovered = values - balances - collateral.independent_amount
        positive = maximum(0.0, uncovered)
        covered = stop_gradient(where(at_call, clip(balances / at_call, 0.0, 1.0), 0.0))
        gross = values - covered * at_call
        share = where(kink(gross, positive), positive / gross, exceeds(positive, 0.0))
        return _Exposures(
            uncovered,
            positive,
            positive,
            positive - uncovered,
            stop_gradient(where(positive, share, 0.0)) * gross,
        )


def valuation_times(grid: Floats, collateral: Collateral | None) -> Floats:
    """Today, the exposure dates, and the margin call before each."""
    return distinct_times(np.append(grid, collateral.call_times(grid) if collateral else grid))
