"""Discretisation schemes, and the other numerical choices behind a set of paths."""

import math
from dataclasses import dataclass, replace

from mcrisk.marketdata.bumps import BumpSet

_SMOOTHING = 0.02  # of the price's deviation; the relative bias is half its square
MAX_SMOOTHING = 0.06  # of the deviation up to the first jump, for a bias under 0.2% there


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
    pre_integration: bool = True
    """Whether that may integrate out normals that move the whole path: a `CommonFactor`, or all
    the price's own given its volatility."""
    moment_matching: bool = False
    """Rescale each tile of paths so that it has the model's forwards or discount factors."""
    hedging: bool = True
    """Whether products may offer the gains of hedges, which are costly, as control variates."""
    single_precision: bool = False
    """Step the model in single precision: see `Model.single_precision_bias`."""
    coarsening: int = 1
    """A power of two: join about this many steps into one, where the products' dates allow it."""
    refinement: int = 1
    """Then cut every step into this many."""
    smoothing: float = 0.0
    """Spread each jump of a payoff over this share of its level."""
    mirrors_smoothed: bool = False
    """Whether this valuation must differ from a smoothed one in nothing but its sharp jumps."""
    bumps: BumpSet = ()

    def without_smoothing(self) -> "Setup":
        """The set-up of the price that is reported beside smoothed Greeks."""
        return replace(self, smoothing=0.0, mirrors_smoothed=True)

    @property
    def elapsed(self) -> float:
        """The bump behind theta: the paths start this many years later, from the same state."""
        return sum(bump.size for bump in self.bumps if bump.target == "theta")


def default_smoothing(overall: float, first: float) -> float:
    """`Setup.smoothing`, from the log price's deviations up to the last date and the first jump."""
    return min(_SMOOTHING * overall, MAX_SMOOTHING * first)
