"""A job's estimator on longer time steps, for multilevel Monte Carlo."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.fit_directions import fit_directions
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.multilevel.levels import Coupling
from mcrisk.montecarlo.sampling.design import Component, Design
from mcrisk.montecarlo.sampling.subspace import Subspace
from mcrisk.schema.errors import Refusal
from mcrisk.schema.simulation import Simulation
from mcrisk.simulation.driver import CoarseDriver, Driver, Layout, ReversedDriver
from mcrisk.simulation.grid import TimeGrid
from mcrisk.simulation.scheme import Setup
from mcrisk.valuation.pricer import Pricer, Valuation

_RATIO = 4
"""Between the steps of successive levels. It is about the best for a strong order of ½ (Giles,
2008), and needs half as many graphs as 2 does."""
_FEWER_STEPS = 0.75
"""A level must have under this share of the next finer one's steps."""
_LONGEST_IN_REVERSION_TIMES = 1.0
"""A longer step no longer follows a mean reversion, and soon makes a Taylor scheme unstable."""


def coarser_grids(pricer: Pricer, setup: Setup, simulation: Simulation) -> dict[int, TimeGrid[Any]]:
    """The grids that may be levels, by their coarsening, from the job's own.

    With `estimate_bias` the first has half the job's steps, where the bias follows its order best.
    """
    finer = pricer.grid(setup)
    grids, coarsening = {1: finer}, 2 if simulation.estimate_bias else _RATIO
    while finer.is_discretised:
        grid = pricer.grid(replace(setup, coarsening=coarsening))
        reversion = pricer.model.reversion_speed * grid.step_lengths.max()
        if reversion > _LONGEST_IN_REVERSION_TIMES:
            break
        if len(grid.step_lengths) >= _FEWER_STEPS * len(finer.step_lengths):
            break
        grids[coarsening] = finer = grid
        coarsening *= _RATIO
    return grids


def obstacle_to_levels(pricer: Pricer, setup: Setup, simulation: Simulation) -> str | None:
    """Why a request cannot have levels, and what to do instead; None if it can."""
    grids = coarser_grids(pricer, setup, simulation)
    if not grids[1].is_discretised:
        return (
            "multilevel saves time steps, and this request is simulated exactly, so it has none "
            "to save. Use 'auto'."
        )
    if len(grids) == 1:
        return (
            "multilevel needs a grid with fewer steps, and the product's dates or the model's "
            f"numbers leave none with under three quarters of these {len(grids[1].step_lengths):,}."
            " Use 'auto', or more steps_per_year."
        )
    try:
        pricer.value(list(grids.values())[1].setup)
    except Refusal as refusal:
        return f"multilevel needs steps a few times longer, which this request refuses: {refusal}"
    return None


class LevelGrids:
    """Builds a job's estimator under its design on each grid.

    A grid's figures are one function of independent normals, whether it is the fine grid of a
    correction or the coarse one of the next. That alone makes the sum telescope, so every level
    keeps the job's own slopes, even for a control whose mean is not exact on long steps.
    """

    def __init__(
        self,
        pricer: Pricer,
        valuation: Valuation,
        design: Design,
        simulation: Simulation,
        estimator_of: Callable[[Valuation, Design], Estimator],
    ) -> None:
        """`valuation` is the job's own, to which the design was fitted."""
        self._pricer, self._own, self._design = pricer, valuation, design
        self._seed, self._estimator_of = simulation.seed or 0, estimator_of
        self._grids = coarser_grids(pricer, valuation.paths.setup, simulation)
        self.coarsenings = list(self._grids)
        self.has_levels = len(self._grids) > 1
        self.alone, self.coupled = cache(self._alone), cache(self._coupled)

    @cached_property
    def has_jumps(self) -> bool:
        paths = self._own.paths
        is_steep = paths.jump_widths or paths.timeline.barriers or paths.conditioned
        return bool(is_steep or self._own.integrand.program.jumps)

    @cached_property
    def has_levy_areas(self) -> bool:
        paths = self._own.paths
        is_smooth = not (paths.timeline.monitored_until or self._own.integrand.program.jumps)
        return is_smooth and paths.driver.layout.factors > 1

    def steps(self, coarsening: int) -> int:
        return len(self._grids[coarsening].step_lengths)

    def bias(self, correction: Estimate) -> Estimate:
        """A figure's bias on the job's own steps, from the finest correction."""
        own, next_coarser = (self._grids[c] for c in self.coarsenings[:2])
        return correction.times(1.0 / (1.0 - own.bias_factor(next_coarser.step_lengths)))

    def _alone(self, coarsening: int) -> Estimator:
        """On a driver of its own, with the design's drifts and directions for these steps."""
        integrand, estimator = self._built(coarsening, Driver())
        design, own, layout = self._design, self._own.paths.driver.layout, estimator.driver.layout
        if coarsening > 1 and design.density:
            design = design.replace(density=[_on_steps(c, own, layout) for c in design.density])
        if coarsening > 1 and design.directions:
            design, key = design.replace(directions=None), (self._seed, "level", coarsening)
            design = design.replace(directions=fit_directions(integrand, design, key))
        return replace(estimator, design=design)

    def _coupled(self, fine: int, coarse: int, antithetic: bool) -> Coupling:
        if antithetic:
            plain = self.coupled(fine, coarse, False)
            driver = ReversedDriver(plain.fine.driver, self._grids[coarse].step_lengths)
            return replace(plain, antithetic=self._built(fine, driver)[1])
        # The fine paths are built anew, since the coarse ones may add normals to their driver.
        finer = self._alone(fine)
        _, coarser = self._built(coarse, CoarseDriver(finer.driver))
        if finer.columns != coarser.columns:
            raise Refusal(
                "multilevel needs the same figures on longer steps, and this request has others "
                "there. Use 'auto'.",
                "simulation",
                "variance_reduction",
            )
        return Coupling(finer, coarser)

    def _built(self, coarsening: int, driver: Driver) -> tuple[Integrand, Estimator]:
        setup = replace(self._own.paths.setup, coarsening=coarsening)
        valuation = self._pricer.value(setup, driver)
        design = self._with_checks(self._design, valuation.integrand)
        return valuation.integrand, self._estimator_of(valuation, design)

    def _with_checks(self, design: Design, integrand: Integrand) -> Design:
        """Fewer steps may offer fewer known means, so each check takes one as far along."""
        if not design.checked_means:
            return design
        share = len(integrand.known_means.names) / len(self._own.integrand.known_means.names)
        checks = [max(round((place + 1) * share), 1) - 1 for place in design.checked_means]
        return design.replace(checked_means=checks if share else [])


def _on_steps(component: Component, fine: Layout, coarse: Layout) -> Component:
    """The component that gives each Brownian motion the same drift, on other steps."""
    shifts = Subspace(fine).lift(np.array(component.direction)[:, None]).reshape(fine.factors, -1)
    drifts = np.cumsum(shifts * np.sqrt(fine.step_lengths), axis=1)
    kept, times = np.cumsum(coarse.step_lengths), np.cumsum(fine.step_lengths)
    moves = np.diff([np.interp(kept, times, drift) for drift in drifts], prepend=0.0)
    direction = Subspace(coarse).project((moves / np.sqrt(coarse.step_lengths)).reshape(-1, 1))
    unit = Component.at(component.probability, direction[:, 0])
    return unit.replace(shift=component.shift * unit.shift, scale=component.scale)
