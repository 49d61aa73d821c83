"""Likelihood-ratio and Malliavin Greeks: a bumped model's value on the unbumped paths.

The payoff sees the same prices whatever the bump, so its jumps do no harm, and differences of this
value are the likelihood-ratio Greeks of every order. With `spread`, the paths follow the bumped
model at first and rejoin the original ones by the first date that the product observes. That
spreads the weight over the steps, as Malliavin's does (Chen and Glasserman, 2007).
"""

from typing import Any

import numpy as np

from mcrisk.graph import Node, exp, log, maximum, reshape, total
from mcrisk.numerics.arrays import Floats
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.paths import Paths


def missing_for_density(paths: Paths[Any]) -> str | None:
    """What the paths lack for likelihood-ratio weights, as words for a message; None if nothing."""
    if not (
        isinstance(paths, EquityPaths) and paths.model.is_diffusion and paths.setup.scheme.lognormal
    ):
        return "a model whose steps are lognormal given the price"
    if paths.model.has_deterministic_volatility and not paths.process.is_lognormal:
        return "a density, which a cash dividend's floor at 0 does not have"
    if paths.process.loadings.shape[0] != paths.process.loadings.shape[1]:
        return "a correlation that is not singular"
    if not (paths.process.proxy_deviations().value > 0).all():
        return "a volatility above 0"
    return None


def _bumped_shares(paths: EquityPaths, spread: bool) -> Floats:
    """At each date, the share that a blended path takes from the bumped model: 1 today, and 0 from
    the first observed date on."""
    timeline, times = paths.timeline, paths.times
    observed = np.append(
        timeline.dates,
        [paths.grid.conditioning_time(interval) for interval in timeline.final_intervals],
    )
    first = observed[observed > 0].min(initial=times[-1])
    if not spread or timeline.monitored_until > 0:
        first = times[min(1, len(times) - 1)]
    return np.maximum(1.0 - (times - times[0]) / max(first - times[0], 1e-300), 0.0)


def reweight_paths(bumped: EquityPaths, base: EquityPaths, spread: bool) -> Node:
    """Make `bumped` show the base's prices on every observed date, and return each path's
    likelihood ratio: its density under the bumped model over that under the base."""
    shares = _bumped_shares(bumped, spread)
    base_paths = maximum(base.process.prices, 1e-300)
    scale = base.process.local_deviations(base.process.prices[:, :-1], base.times)
    if shares[1:].any():
        own = bumped.process.prices
        gap = (log(maximum(own, 1e-300)) - log(base_paths)) * shares
        paths = base_paths * exp(gap)
        # The Jacobian of the blended path is triangular in the normals, with this diagonal.
        scale += (bumped.process.local_deviations(own[:, :-1], bumped.times) - scale) * shares[1:]
    else:
        paths = base_paths * (1.0 - shares) + bumped.spots[:, None] * shares
    deviations = bumped.process.local_deviations(paths[:, :-1], bumped.times)
    moves = log(paths[:, 1:] / paths[:, :-1]) - bumped.process.step_carry
    normals = np.linalg.inv(base.process.loadings.value) @ (moves / deviations + 0.5 * deviations)
    bumped.process.prices, bumped.process.normals = paths, normals
    terms = log(scale / deviations) - 0.5 * (normals - base.process.normals) * (
        normals + base.process.normals
    )
    return exp(total(reshape(terms, terms.size)))
