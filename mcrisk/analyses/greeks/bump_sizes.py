"""How far each input is bumped for a finite difference, and the bias that this leaves."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mcrisk.numerics.arrays import Floats
from mcrisk.schema.base import Spec
from mcrisk.schema.fields import Positive
from mcrisk.simulation.paths import Paths
from mcrisk.valuation.pricer import Pricer

# A bump is a share of its input's scale: the move over which the value curves. A central
# difference's relative bias is about a sixth of that share squared.
_FIRST_SHARE = 1e-3  # a first difference is no noisier for being small
_SMOOTH_SECOND_SHARE = 3e-3  # nor is a second one, if every path's value is smooth
_KINKED_SECOND_SHARE = 0.04  # over a kink the variance goes as one over the bump
_EXERCISE_WIDENING = 2.0  # a path's value jumps at an exercise boundary, which is noisier still
_SHORT_TRADE_WIDENING = 1.5  # a short trade's share may be this much wider: the others need it
_SMALLEST_SCALE = 1e-3  # of the longest trade's scale; it keeps a bump above rounding error
_RATE_SCALE = 0.1  # a discount factor curves when rate times maturity moves by about this


class Bumps(Spec):
    """The step of a central difference along each direction, in that direction's own unit."""

    delta: Positive | None = None
    """Of the spot, the rate or each forward. Gamma and vanna use it too."""
    vega: Positive | None = None
    """Of the volatility. Vanna and volga use it too."""
    rho: Positive | None = None
    """Of the zero rates."""
    theta: Positive | None = None
    """In years: under half of the first time step or, for an American, of the time to its first
    dividend or its maturity."""


@dataclass(frozen=True)
class BumpSizes:
    """By direction (`delta`, `vega`, `rho`, `theta`), with an entry for each asset or forward."""

    scales: dict[str, Floats]
    """How far the input must move for the value to curve."""
    first: dict[str, Floats]
    """The bumps for first derivatives."""
    second: dict[str, Floats]
    """The bumps for second derivatives."""

    def narrowed(self, share: float, asked: Bumps) -> Self:
        """With delta's scale, and its second bump unless that was asked for, cut to a share."""
        bump = self.second["delta"] * (1.0 if asked.delta else share)
        scales = self.scales | {"delta": share * self.scales["delta"]}
        return replace(self, scales=scales, second=self.second | {"delta": bump})


def sharpest_scales(pricer: Pricer, paths: Paths[Any]) -> Floats:
    """How far each spot or rate must move for the most sharply curved trade's value to curve: its
    standard deviation up to the first kink of any payoff."""
    products = [position.product for position in pricer.positions]
    first = min(
        (
            product.first_kink_time(paths) or np.inf
            for product in products
            if not product.linear_flows()
        ),
        default=np.inf,
    )
    widest = paths.delta_scales()
    if first == np.inf:
        return widest
    return np.clip(paths.deviations(first), _SMALLEST_SCALE * widest, widest)


def choose_bump_sizes(
    pricer: Pricer, paths: Paths[Any], asked: Bumps, *, is_smooth: bool, crosses_boundary: bool
) -> BumpSizes:
    """The bumps that were asked for, and defaults for the rest.

    `is_smooth` says that no path's value has a kink, and `crosses_boundary` that a bumped path may
    cross an exercise boundary.
    """
    scales = {
        "delta": paths.delta_scales(),
        "vega": np.array([max(0.5 * pricer.model.volatility_level(), 1e-4)]),
        "rho": np.array([_RATE_SCALE / max(pricer.timeline.end, 1.0)]),
        "theta": paths.step_lengths[:1] if len(paths.step_lengths) else np.ones(1),
    }
    share = _SMOOTH_SECOND_SHARE if is_smooth else _KINKED_SECOND_SHARE
    share *= _EXERCISE_WIDENING if crosses_boundary else 1.0
    second = {name: share * scale for name, scale in scales.items()}
    scales["delta"] = sharpest = sharpest_scales(pricer, paths)
    second["delta"] = np.minimum(second["delta"], _SHORT_TRADE_WIDENING * share * sharpest)
    first = {name: _FIRST_SHARE * scale for name, scale in scales.items()}
    given = {name: np.array([size]) for name, size in asked if size is not None}
    return BumpSizes(scales, first | given, second | given)
