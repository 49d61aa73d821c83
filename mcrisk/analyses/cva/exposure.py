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

_CONTROL_DATES, _CONTROL_ASSETS = 4, 4


@dataclass(frozen=True)
class Agreement:
    """What turns values into losses."""

    grid: Floats
    defaults: Defaults
    collateral: Collateral | None
    wrong_way: WrongWay | None
    offers_controls: bool
    """A control would part CVA from the profile that it sums, so `auto` is offered none."""

    @property
    def valuation_times(self) -> Floats:
        calls = self.collateral.call_times(self.grid) if self.collateral else self.grid
        return distinct_times(np.append(self.grid, calls))


@dataclass(frozen=True)
class _Exposures:
    """Each is `[date]`."""

    forecast: Node
    """Its quantiles are the PFE."""
    positive: Node
    negative: Node
    allocated: Node
    """As much of `positive` as is linear in the trades."""


@dataclass(frozen=True, kw_only=True)
class Exposure(Valuation):
    netted: Netted
    cva: Node
    allocated_cva: Node
    forecast: Node
    discounted: Node
    driver: Node | None


class ExposureCalculator(NettingSet):
    """Its integrand is a path's CVA."""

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
        # A closed form in the place of a last leg would leave no path to be exposed on.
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
            forecast=exposures.forecast,
            discounted=discounted,
            driver=driver,
        )

    def _uncollateralised(self, netted: Netted) -> _Exposures:
        """A regression gives only the sign, and the path its own amount, so the fit's error enters
        at second order. Where a forecast is exactly 0, the amount gives its own sign."""
        dates = positions(self.times, self.agreement.grid)
        values, realised = netted.values[dates], netted.realised[dates]
        if netted.realised is netted.values:
            positive = maximum(0.0, values)
            return _Exposures(positive, positive, positive - values, positive)
        positive = where(kink(where(values, values, realised), 0.0), realised, 0.0)
        return _Exposures(maximum(0.0, values), positive, positive - realised, positive)

    def _collateralised(self, netted: Netted, collateral: Collateral) -> _Exposures:
        """Trades share the collateral in proportion to their values when it was called (Pykhtin
        and Rosen, 2010)."""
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
            positive,
            positive,
            positive - uncovered,
            stop_gradient(where(positive, share, 0.0)) * gross,
        )

    def _controls(self, paths: Paths[Any]) -> list[ControlVariate]:
        """Each driver on a few dates, and its size: a hinge like the exposure's."""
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
