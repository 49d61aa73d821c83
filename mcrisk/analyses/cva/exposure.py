"""One netting set under one model: from its paths to its exposures and its CVA."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mcrisk.analyses.cva.agreement import Agreement, Losses
from mcrisk.analyses.cva.defaults import WrongWay
from mcrisk.graph import Node, absolute
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.numerics.arrays import Floats
from mcrisk.products.portfolio import Portfolio
from mcrisk.schema.errors import Refusal
from mcrisk.simulation.cash_flows import ControlVariate
from mcrisk.simulation.driver import Driver, ShiftedDriver
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.future_values.netting_set import Lattices, Netted, NettingSet
from mcrisk.valuation.pricer import Valuation, check_path_size

_CONTROL_DATES = 4  # spread over the grid; more gain little, as exposures on near dates move alike
_CONTROL_ASSETS = 4  # bounds the cost of the controls under a model of many assets


@dataclass(frozen=True, kw_only=True)
class Exposure(Valuation, Losses):
    """The graph of one netting set's exposures and CVA along a path."""

    netted: Netted
    driver: Node | None
    """`[date]`: under wrong-way risk, the standardised Brownian motion that default is tied to."""
    spare_normal: Node | None
    """With swaptions on a lattice: one that the paths do not use, for `exercise_jumps`."""


class ExposureCalculator(NettingSet):
    """A netting set under an agreement. It values, nets and collateralises the trades on each path,
    and integrates the exposure against the chance of default."""

    def __init__(
        self,
        model: Model,
        trades: Portfolio,
        agreement: Agreement,
        wrong_way: WrongWay | None,
        excess_drifts: Floats | None,
        offers_controls: bool,
        valuation: Literal["auto", "regression", "nested"],
        inner_paths: int,
        uses_lattice: bool,
    ) -> None:
        """Controls are offered only if techniques are named: with one, the CVA no longer equals
        its profile's sum."""
        super().__init__(
            model, trades, agreement.valuation_times, valuation, inner_paths, uses_lattice
        )
        self.agreement, self._drifts = agreement, excess_drifts
        self._wrong_way, self._offers_controls = wrong_way, offers_controls

    def paths(self, setup: Setup, driver: Driver | None = None) -> Paths[Any]:
        # Conditional Monte Carlo would skip the path's last stretch, on which there is exposure.
        return super().paths(replace(setup, conditional=False), driver)

    def value(self, setup: Setup, driver: Driver | None = None) -> Exposure:
        """A driver is given only for a bumped or a coupled CVA, which needs no real world."""
        exposure = self.value_in(self.paths(setup, driver))
        if driver or self._drifts is None:
            return exposure
        shifted = ShiftedDriver(exposure.paths.driver, self.normal_shifts(exposure.paths))
        drifted = self.value_in(self.paths(replace(setup, moment_matching=False), shifted))
        exposure = exposure.with_real_world(drifted)
        figures = {**exposure.integrand.figures, **exposure.figures}
        return replace(exposure, integrand=replace(exposure.integrand, figures=figures))

    def normal_shifts(self, paths: Paths[Any]) -> Floats:
        """What the excess drifts add to the paths' normals."""
        assert self._drifts is not None
        if (shifts := paths.normal_shifts(self._drifts)) is None:
            raise Refusal(
                "need a Black–Scholes, Vasicek or Hull–White model, with no volatility of 0 and no "
                "correlation of ±1 in the way. Leave them out",
                "excess_drifts",
            )
        paths.driving_normals(0)  # a trade whose payoff is settled may not have asked for any
        return shifts

    def value_in(self, paths: Paths[Any], stopping_like: Valuation | None = None) -> Exposure:
        terms, netted, driver = self.agreement, self.net(paths), self._default_driver(paths)
        losses = terms.losses(netted.values, netted.realised, paths.deflators(terms.grid), driver)
        integrand = Integrand(
            paths.driver,
            [Part("cva", losses.cva, lambda: self._controls(paths))],
            warnings=list(dict.fromkeys(paths.warnings)),
            offer_known_means=paths.known_means,
            figures={"value": netted.present_value} | losses.figures,
        )
        check_path_size(integrand.program.rows)
        spare = paths.driver.extra_normals(1) if netted.swaptions else None
        return Exposure(
            paths, integrand, netted=netted, driver=driver, spare_normal=spare, **vars(losses)
        )

    def nudged_cvas(self, paths: Paths[Any], lattices: Lattices, nudges: list[float]) -> list[Node]:
        """A path's CVA under each nudge to the exercise of the swaptions, as in `Netted.nudged`."""
        terms, netted = self.agreement, self.net(paths, lattices)
        market = paths.deflators(terms.grid), self._default_driver(paths)
        return [terms.losses(values, values, *market).cva for values in map(netted.nudged, nudges)]

    def _default_driver(self, paths: Paths[Any]) -> Node | None:
        if not (self._wrong_way and self._wrong_way.correlation):
            return None
        return paths.standardised_motion(self.agreement.grid, self._wrong_way.asset)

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
