"""From netted values to exposures after collateral, and from those to CVA."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mcrisk.analyses.cva.collateral import Collateral
from mcrisk.analyses.cva.defaults import Defaults, WrongWay
from mcrisk.graph import (
    Node,
    absolute,
    clip,
    exceeds,
    kink,
    maximum,
    stop_gradient,
    total,
    where,
)
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.numerics.arrays import Floats
from mcrisk.products.portfolio import Portfolio
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Setup
from mcrisk.simulation.timeline import distinct_times, positions
from mcrisk.valuation.future_values.netting_set import Netted, NettingSet
from mcrisk.valuation.pricer import Valuation, check_path_size

SUMMARIES = ("dva", "bilateral_cva", "value")
PROFILES = ("ee", "discounted_ee", "discounted_ene")
"""The integrand's figures: single numbers, and those that are part of the `profile`."""

_CONTROL_DATES = 4  # spread over the grid; more gain little, as exposures on near dates move alike
_CONTROL_ASSETS = 4  # bounds the cost of the controls under a model of many assets


@dataclass(frozen=True)
class Agreement:
    """All that turns a netting set's values into credit losses: dates, defaults and collateral."""

    grid: Floats
    defaults: Defaults
    collateral: Collateral | None
    wrong_way: WrongWay | None
    offers_controls: bool
    """Only if techniques are named: with a control, the CVA no longer equals its profile's sum."""

    @property
    def valuation_times(self) -> Floats:
        """Today, the exposure dates, and the margin call before each."""
        calls = self.collateral.call_times(self.grid) if self.collateral else self.grid
        return distinct_times(np.append(self.grid, calls))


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
class Exposure(Valuation):
    """The graph of one netting set's exposures and CVA along a path."""

    netted: Netted
    cva: Node
    allocated_cva: Node
    """Its derivative by a trade's size is that trade's contribution (Euler allocation)."""
    uncovered: Node
    """`[date]`: the netted value less the collateral."""
    forecast: Node
    """`[date]`: the exposure whose quantiles are the PFE."""
    discounted: Node
    """`[date]`: the positive exposure, discounted along the path."""
    driver: Node | None
    """`[date]`: under wrong-way risk, the standardised Brownian motion that default is tied to."""


class ExposureCalculator(NettingSet):
    """A netting set under an agreement. It values, nets and collateralises the trades on each path,
    and integrates the exposure against the chance of default."""

    def __init__(
        self,
        model: Model,
        trades: Portfolio,
        agreement: Agreement,
        valuation: Literal["auto", "regression", "nested"],
        inner_paths: int,
    ) -> None:
        super().__init__(model, trades, agreement.valuation_times, valuation, inner_paths)
        self.agreement = agreement

    def paths(self, setup: Setup, driver: Driver | None = None) -> Paths[Any]:
        # Conditional Monte Carlo would skip the path's last stretch, on which there is exposure.
        return super().paths(replace(setup, conditional=False), driver)

    def value(self, setup: Setup, driver: Driver | None = None) -> Exposure:
        return self.value_in(self.paths(setup, driver))

    def value_in(self, paths: Paths[Any], stopping_like: Valuation | None = None) -> Exposure:
        terms, netted = self.agreement, self.net(paths)
        exposures = (
            self._collateralised(netted, terms.collateral)
            if terms.collateral
            else self._uncollateralised(netted)
        )
        wrong_way, driver = terms.wrong_way, None
        if wrong_way and wrong_way.correlation:
            driver = paths.standardised_motion(terms.grid, wrong_way.asset)
        rates, deflators = terms.defaults.loss_rates(driver), paths.deflators(terms.grid)
        discounted, owed = deflators * exposures.positive, deflators * exposures.negative
        cva = total(rates.counterparty * discounted)
        bilateral = total(rates.counterparty_first * discounted - rates.own_first * owed)
        integrand = Integrand(
            paths.driver,
            [Part("cva", cva, lambda: self._controls(paths))],
            warnings=list(dict.fromkeys(paths.warnings)),
            offer_known_means=paths.known_means,
            figures={
                "dva": total(rates.own * owed),
                "bilateral_cva": bilateral,
                "value": netted.present_value,
                "profile.ee": exposures.positive,
                "profile.discounted_ee": discounted,
                "profile.discounted_ene": owed,
            },
        )
        check_path_size(integrand.program.rows)
        return Exposure(
            paths,
            integrand,
            netted=netted,
            cva=cva,
            allocated_cva=total(rates.counterparty * deflators * exposures.allocated),
            uncovered=exposures.uncovered,
            forecast=exposures.forecast,
            discounted=discounted,
            driver=driver,
        )

    def _uncollateralised(self, netted: Netted) -> _Exposures:
        """The exposures with no collateral: the netted value's positive and negative parts.

        A regression gives only the value's sign, and the path its own realised amount, so the fit's
        error enters at second order. Where a fit is exactly 0, the amount gives the sign too.
        """
        dates = positions(self.times, self.agreement.grid)
        values, realised = netted.values[dates], netted.realised[dates]
        if netted.realised is netted.values:
            positive = maximum(0.0, values)
            return _Exposures(values, positive, positive, positive - values, positive)
        positive = where(kink(where(values, values, realised), 0.0), realised, 0.0)
        return _Exposures(values, maximum(0.0, values), positive, positive - realised, positive)

    def _collateralised(self, netted: Netted, collateral: Collateral) -> _Exposures:
        """The exposures net of the collateral that was called a margin period before each date.

        Trades share the collateral in proportion to their values when it was called (Pykhtin and
        Rosen, 2010).
        """
        grid = self.agreement.grid
        values = netted.values[positions(self.times, grid)]
        at_call = netted.values[positions(self.times, collateral.call_times(grid))]
        balances = collateral.called(netted.values[0], at_call)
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

    def _controls(self, paths: Paths[Any]) -> list[ControlVariate]:
        """Control variates: each Brownian motion on a few dates, and its absolute value, which has
        a kink as exposure does."""
        grid = self.agreement.grid[self.agreement.grid > 0]
        if not (self.agreement.offers_controls and len(grid)):
            return []
        times = np.unique(
            grid[(np.arange(_CONTROL_DATES) * 2 + 1) * len(grid) // (2 * _CONTROL_DATES)]
        )
        controls = []
        for asset in range(min(self.model.variables, _CONTROL_ASSETS)):
            motion = paths.standardised_motion(times, asset)
            sizes = absolute(motion) - math.sqrt(2.0 / math.pi)
            controls += [ControlVariate(motion[i], is_forward=True) for i in range(len(times))]
            controls += [ControlVariate(sizes[i]) for i in range(len(times))]
        return controls
