"""Discretisation schemes, and the other numerical choices behind a set of paths."""

import math
from dataclasses import dataclass

from mcrisk.marketdata.bumps import BumpSet


@dataclass(frozen=True)
class Scheme:
    """One way of stepping a model through time, such as Euler's."""

    name: str
    steps_per_year: int | None = None
    """The default; None if a step may be any length without bias."""
    weak_order: int = 1
    """The bias of a price falls with this power of the step's length."""
    differentiable: bool = True
    """False if it branches, rejects or draws a count, so that paths jump as a parameter moves."""
    min_steps: int = 32
    """Minimum number of time steps, however short the trade."""
    explicit: bool = False
    """Whether it steps the drift by a Taylor series, which a long step makes unstable."""
    lognormal: bool = False
    """Whether a step, given its start, is lognormal with `EquityProcess.local_deviations`."""

    def default_step(self, horizon: float) -> float:
        """The longest step, in years, on paths that run to this horizon."""
        if self.steps_per_year is None or horizon == 0:
            return math.inf
        return min(1.0 / self.steps_per_year, horizon / self.min_steps)


EXACT = Scheme("exact")


@dataclass(frozen=True)
class Setup:
    """The numerical choices and the bumps under which a model's paths are built."""

    scheme: Scheme
    steps_per_year: int | None = None
    """The request's, if it gave any."""
    conditional: bool = False
    """Conditional Monte Carlo: a closed form takes the place of draws where a product allows."""
    moment_matching: bool = False
    """Rescale each tile of paths so that it has the model's forwards or discount factors."""
    coarsening: int = 1
    """Let the steps be this many times longer, where the products' dates allow it."""
    refinement: int = 1
    """Then cut every step into this many."""
    smoothing: float = 0.0
    """Spread each jump of a payoff over this share of its level."""
    mirrors_smoothed: bool = False
    """Whether this valuation must differ from a smoothed one in nothing but its sharp jumps."""
    bumps: BumpSet = ()

    @property
    def elapsed(self) -> float:
        """The bump behind theta: the paths start this many years later, from the same state."""
        return sum(bump.size for bump in self.bumps if bump.target == "theta")
