"""One netting set under one model: from its paths to its exposures and its CVA."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mcrisk.analyses.cva.agreement import Agreement, Losses
from mcrisk.analyses.cva.defaults import WrongWay
from mcrisk.graph import Node, absolute
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.products.portfolio import Portfolio
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.future_values.netting_set import Netted, NettingSet
from mcrisk.valuation.pricer import Valuation, check_path_size

_CONTROL_DATES = 4  # spread over the grid; more gain little, as exposures on near dates move alike
_CONTROL_ASSETS = 4  # bounds the cost of the controls under a model of many assets


@dataclass(frozen=True, kw_only=True)
class Exposure(Valuation, Losses):
    """The graph of one netting set's exposures and CVA along a path."""

    netted: Netted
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
        wrong_way: WrongWay | None,
        offers_controls: bool,
        valuation: Literal["auto", "regression", "nested"],
        inner_paths: int,
    ) -> None:
        """Controls are offered only if techniques are named: with one, the CVA no longer equals
        its profile's sum."""
        super().__init__(model, trades, agreement.valuation_times, valuation, inner_paths)
        self.agreement = agreement
        self._wrong_way, self._offers_controls = wrong_way, offers_controls

    def paths(self, setup: Setup, driver: Driver | None = None) -> Paths[Any]:
        # Conditional Monte Carlo would skip the path's last stretch, on which there is exposure.
        return super().paths(replace(setup, conditional=False), driver)

    def value(self, setup: Setup, driver: Driver | None = None) -> Exposure:
        return self.value_in(self.paths(setup, driver))

    def value_in(self, paths: Paths[Any], stopping_like: Valuation | None = None) -> Exposure:
        terms, netted = self.agreement, self.net(paths)
        wrong_way, driver = self._wrong_way, None
        if wrong_way and wrong_way.correlation:
            driver = paths.standardised_motion(terms.grid, wrong_way.asset)
        losses = terms.losses(netted.values, netted.realised, paths.deflators(terms.grid), driver)
        integrand = Integrand(
            paths.driver,
            [Part("cva", losses.cva, lambda: self._controls(paths))],
            warnings=list(dict.fromkeys(paths.warnings)),
            offer_known_means=paths.known_means,
            figures={"value": netted.present_value} | losses.figures,
        )
        check_path_size(integrand.program.rows)
        return Exposure(paths, integrand, netted=netted, driver=driver, **vars(losses))

    def _controls(self, paths: Paths[Any]) -> list[ControlVariate]:
        """Control variates: each Brownian motion on a few dates, and its absolute value, which has
        a kink as exposure does."""
        grid = self.agreement.grid[self.agreement.grid > 0]
        if not (self._offers_controls and len(grid)):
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
