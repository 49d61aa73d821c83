"""Whether a heavy tail of the price matters to a payoff.

When the price has no finite variance, or a very wide distribution, part of its mean lies on paths
that a run never sees. A put does not care, and nor does a call from which a control has taken the
forward. What is missed is how fast the payoff grows with the price, times what the paths miss of
the forward.
"""

import math
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import greatest, reshape, stack
from mcrisk.montecarlo.integrand import Integrand
from mcrisk.montecarlo.pilot import Probe, run_pilot
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.numerics.streams import Key, Stream
from mcrisk.simulation.equity import EquityPaths

_SPREADS = (1.0, 1.5, 2.0, 3.0)  # multiples of the normals, which send some prices far out
_ORDINARY_RISE = 3.0  # paths that stay under this many spots show how large a bounded payoff is
_PILOT_PATHS = 4096
_SIGNIFICANT = 2.0  # standard errors


@dataclass(frozen=True)
class TailExposure:
    """How much of a payoff's mean rests on the far tail of the price."""

    growth: float
    """The payoff, less its controls, per unit of the price when that is extreme."""
    shortfall: float
    """What a pilot's mean price lacked of the forward, if that was significant."""
    deviation: float
    """Of the last price, on the pilot."""

    @staticmethod
    def measure(
        paths: EquityPaths, integrand: Integrand, design: Design, key: Key
    ) -> "TailExposure":
        """Probe the payoff on exaggerated paths, and run a short pilot of the last price."""
        prices, payoff = paths.process.prices, integrand.controlled_total(design)
        observed = prices
        if paths.grid.conditions_on_volatility:
            # A high variance on the way lifts a put, and the controls are bounded waves.
            ends = [interval.end for interval in paths.timeline.final_intervals]
            observed, payoff = paths.price_table(np.unique(ends)), integrand.total
        highest = greatest(reshape(observed, observed.size))
        probe, stream = Probe(paths.driver, stack([payoff, highest])), Stream((*key, "probe"))
        found = np.hstack([probe.at_spread(spread, stream) for spread in _SPREADS])
        payoffs, levels = found[:, np.isfinite(found).all(axis=0)]
        is_ordinary = levels <= _ORDINARY_RISE * np.abs(paths.spots.value).max()
        excess = np.abs(payoffs) - np.abs(payoffs[is_ordinary]).max(initial=0.0)
        growth = (excess / levels.clip(1e-300))[~is_ordinary].max(initial=0.0)

        forwards = paths.process.approximate_forwards(paths.times[-1:])[:, 0]
        sampled = Design(density=design.density, branch_share=design.branch_share)
        sample = run_pilot(integrand, sampled, prices[:, -1], key, groups=_PILOT_PATHS)
        weighted = sample.values * sample.weights
        shortfalls, deviations = forwards.value - weighted.mean(axis=1), weighted.std(axis=1)
        is_significant = shortfalls > _SIGNIFICANT * deviations / _PILOT_PATHS**0.5
        shortfall = (shortfalls * is_significant).max()
        return TailExposure(float(growth), float(shortfall), float(deviations.max()))

    def error(self, paths: int) -> float:
        """Roughly how far the tail may put the payoff's mean off, in a run of this many paths."""
        return self.growth * max(self.shortfall, self.deviation / math.sqrt(paths))
