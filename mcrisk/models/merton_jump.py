"""Merton's (1976) jump diffusion: Black–Scholes, with lognormal jumps at Poisson times."""

import math
from functools import cached_property
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mcrisk.graph import Node, exceeds, exp, log, sqrt, stop_gradient, total
from mcrisk.models.black_scholes import BlackScholesProcess, BlackScholesTerms
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.units import LOG_RETURN, VOLATILITY
from mcrisk.simulation.common_factor import CommonMoves
from mcrisk.simulation.driver import Branch
from mcrisk.simulation.scheme import Scheme
from mcrisk.simulation.timeline import Timeline, positions

_MAX_JUMPS = 18
"""In a step that expects one, more have a chance under `_NEGLIGIBLE`."""
_NEGLIGIBLE = 1e-17
"""A chance that is lost in a double's rounding."""
_COUNT, _SIZE = 1, 2
"""The factors that draw the number of jumps and their summed size; the diffusion's is 0."""


class MertonJumpProcess(BlackScholesProcess["MertonJump"]):
    """Exact steps of the jump diffusion. Its three factors are the diffusion, the number of jumps,
    and their summed size.
    """

    @property
    def is_lognormal(self) -> bool:
        return False

    @property
    def loadings(self) -> Node:
        return super().loadings * np.array([1.0, 0.0, 0.0])

    def _factor_sizes(self) -> Floats:
        """Roughly the deviation that each factor gives the log price over the whole horizon."""
        model = self.model
        jumps = math.sqrt(model.jump_intensity * self.grid.timeline.horizon)
        counting = 0.5 * math.hypot(model.jump_mean, model.jump_std)
        return np.diag([super()._factor_sizes()[0, 0], jumps * counting, jumps * model.jump_std])

    @cached_property
    def common_moves(self) -> CommonMoves | None:
        deviations = self.proxy_deviations()[0]
        if self.pays_dividends or not (self.scheme.lognormal and deviations.value.all()):
            return None
        return CommonMoves.of_one_factor(0, deviations, self.normals, 1.0)

    def forwards(self, times: Floats) -> Node | None:
        """None with cash dividends, since a jump may leave too little to pay one."""
        return None if self.pays_dividends else super().forwards(times)

    @cached_property
    def _drawn_means(self) -> Floats:
        """Each step's mean jump count. It is not bumped: `likelihood_ratio` makes up for that."""
        return self.parameters.get("jump_intensity").value * np.diff(self.grid.unmoved_times)

    @cached_property
    def _counts(self) -> Node:
        """`[step]`: Poisson counts, by inverse transform from one normal each."""
        from scipy.special import ndtri, pdtrc  # slow to import, and only this model needs them

        chances = pdtrc(np.arange(_MAX_JUMPS)[:, None], self._drawn_means)
        possible = chances[: max((chances > _NEGLIGIBLE).any(axis=1).sum(), 1)]
        thresholds = -ndtri(possible.clip(1e-300))
        if chances[0].sum() > _NEGLIGIBLE:
            self.driver.declare_branch(Branch("jumps", _COUNT, thresholds[0], chances[0]))
        return stop_gradient(total(exceeds(self.normals[_COUNT], thresholds)))

    @cached_property
    def likelihood_ratio(self) -> Node | None:
        """Of the Poisson counts, under the bumped intensity over the one they were drawn at."""
        if not self._drawn_means.all():
            return None
        means = self.parameters.get("jump_intensity") * self.step_lengths
        logs = self._counts * log(means / self._drawn_means) - (means - self._drawn_means)
        return exp(total(logs))

    @cached_property
    def _jump_moves(self) -> Node:
        """`[step]`: the log jumps, less the drift that keeps the forward."""
        intensity, mean, std = (
            self.parameters.get(f"jump_{name}") for name in ("intensity", "mean", "std")
        )
        drift = intensity * (exp(mean + 0.5 * std * std) - 1.0) * self.step_lengths
        return mean * self._counts + std * (sqrt(self._counts) * self.normals[_SIZE]) - drift

    @cached_property
    def step_carry(self) -> Node:
        return super().step_carry + self._jump_moves

    def jump_growth(self, start: float, end: float) -> Node:
        """The factor by which the jumps between two dates, and their drift, move the price."""
        first, last = positions(self.times, [start, end])
        return exp(total(self._jump_moves[first:last]))


class MertonJump(BlackScholesTerms):
    """`black_scholes`, with jumps that multiply the price by e^J for a normal J. The drift makes up
    for them, so the forward is unchanged."""

    process_type: ClassVar = MertonJumpProcess
    is_diffusion: ClassVar = False

    type: Literal["merton_jump"]
    jump_intensity: Annotated[float, Field(ge=0, le=1000)]
    """The expected number of jumps per year."""
    jump_mean: Annotated[float, Field(ge=-10, le=10), LOG_RETURN]
    """The mean of the log jump J: −0.1 is a fall of about 10%."""
    jump_std: Annotated[float, Field(ge=0, le=5), VOLATILITY]
    """The standard deviation of the log jump J."""

    def longest_step(self, scheme: Scheme) -> float:
        """No step expects more than one jump, which keeps its count small."""
        return 1.0 / max(self.jump_intensity, 1e-9)

    def grid_dates(self, dates: Floats, timeline: Timeline) -> Floats:
        """Black's formula takes a final interval's diffusion, but its jumps are still drawn."""
        return np.append(dates, [interval.end for interval in timeline.final_intervals])

    def without_derivative(self) -> dict[str, str]:
        return {} if self.jump_intensity else {"jump_intensity": "it is at its bound"}
