"""Gamma as each path's delta times a likelihood-ratio weight (Glasserman, 2004, §7.3.3).

A pre-integrated payoff has kinks, so a difference of its deltas is noisy, and takes two sweeps for
each asset. This takes one more sweep in all.

Raising a log spot is the same as shifting the first step's normals N by some h, but for one thing:
that shift also moves the common factor, which the payoff takes off the prices again. So with D the
path's derivative by the log spot S, and ξ = v·N the first step's shared normal,

    S²·gamma = E[D·(h·N)] − (h·v)·E[∂D/∂ξ] − E[D].

A move of ξ at fixed prices shifts all of a payoff's thresholds alike, and so crosses no kink.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcrisk.graph import Node
from mcrisk.graph.reductions import sum_to
from mcrisk.marketdata.bumps import Bump, BumpSet, FiniteDifference
from mcrisk.simulation.common_factor import COMMON_FACTOR
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions
from mcrisk.valuation.pricer import Pricer

_STEP = 1e-4  # of a standard normal; the relative bias of a one-sided difference is about as much
FACTOR_DIFFERENCE = FiniteDifference((((Bump(COMMON_FACTOR, _STEP),), 1.0), ((), -1.0)), _STEP)
"""∂/∂ξ."""


def has_mixed_gamma(pricer: Pricer, paths: Paths[Any]) -> bool:
    """Whether every payoff is pre-integrated, and a lognormal first step reaches the first date. A
    shorter step would make the weight noisy."""
    if not (isinstance(paths, EquityPaths) and paths.pre_integrated == len(pricer.positions)):
        return False
    return paths.process.is_lognormal and positions(paths.times, min(pricer.timeline.dates)) == 1


def log_deltas(prices: Node, adjoint: Node | None) -> Node:
    """`[asset]`: D on each path, from the prices `[asset, date]` and their adjoint."""
    assert adjoint is not None, "a pre-integrated payoff reads the prices"
    return sum_to(prices * adjoint, (len(prices), 1), over_paths=False)[:, 0]


def mixed_gamma(paths: EquityPaths, deltas: Callable[[BumpSet], Node]) -> Node:
    """`[asset]`, on each path. `deltas` gives D under some bumps."""
    process, moves = paths.process, paths.process.common_moves
    assert moves is not None
    shifts = np.linalg.inv(process.loadings.value).T / process.proxy_deviations().value[:, :1]
    weights = shifts @ process.normals[:, 0] - 1.0
    along_factor = FACTOR_DIFFERENCE.of(deltas) * (shifts @ moves.directions.value[:, 0])
    return (deltas(()) * weights - along_factor) / paths.spots.value**2
