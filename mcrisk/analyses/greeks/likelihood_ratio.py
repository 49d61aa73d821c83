"""Likelihood-ratio and Malliavin Greeks: a bumped model's value on the unbumped prices.

The bumped model's path is pinned to the unbumped one on some dates, and weighted by the change of
measure that this takes. The payoff then sees the same prices whatever the bump, so its jumps do no
harm. The weight's derivative is the score, and its differences give the Greeks of every order.

The likelihood-ratio method pins every step, so its variance grows with their number. Malliavin's
pins only the dates that the product observes, and spreads each gap over the steps before it, as a
drift. Its variance has a limit as the steps shrink (Chen and Glasserman, 2007).
"""

from typing import Any

import numpy as np

from mcrisk.graph import (
    Node,
    broadcast,
    concatenate,
    constant,
    exp,
    log,
    maximum,
    reshape,
    running_total,
    scan,
    total,
    transpose,
)
from mcrisk.graph.node import ancestry
from mcrisk.numerics.arrays import Integers
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.equity_process import EquityProcess
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import positions

_SMALLEST_PRICE = 1e-300
_NUDGE = 1e-6
"""Of a log price: the difference that gives a local volatility's slope."""
_NEGLIGIBLE_CHANCE = 1e-4
"""Of a path that cannot be pinned, and so adds nothing to a Greek."""


def missing_for_density(paths: Paths[Any], every_step: bool) -> str | None:
    """What the paths lack for weights, as words for a message; None if nothing."""
    if not (isinstance(paths, EquityPaths) and paths.model.is_diffusion):
        return "an equity model with no jumps"
    process, every_step = paths.process, every_step or paths.timeline.monitored_until > 0
    if not paths.setup.scheme.lognormal:
        if every_step or not paths.model.is_lognormal_given_volatility:
            return "a model whose steps are lognormal given the price"
        later = np.diff(_pinned_dates(paths, every_step))[1:]
        if len(later) and process.chance_of_no_variance(later.min()) > _NEGLIGIBLE_CHANCE:
            return "more steps_per_year, as the variance may stay at 0 between two observed dates"
    if paths.model.has_deterministic_volatility and not process.is_lognormal:
        return "a density, which a cash dividend's floor at 0 does not have"
    if np.linalg.matrix_rank(_price_loadings(process, unit_rows=False)) < paths.model.assets:
        return "a correlation that is not singular"
    if not (process.proxy_deviations().value > 0).all():
        return "a volatility above 0"
    return None


def has_score(paths: EquityPaths) -> bool:
    """Whether first derivatives can come from one adjoint sweep of the weight.

    A local volatility has kinks, at which the weight jumps. A product that observes today's price
    may compare a later one with it, and that jump moves with the spot.
    """
    return paths.process.is_lognormal and min(paths.timeline.dates, default=1.0) > 0


def _pinned_dates(paths: EquityPaths, every_step: bool) -> Integers:
    """Positions on the grid, from today's on."""
    timeline = paths.timeline
    if every_step or timeline.monitored_until > 0:
        return np.arange(len(paths.times))
    ends = [paths.grid.conditioning_time(interval) for interval in timeline.final_intervals]
    observed = positions(paths.times, np.concatenate([timeline.dates, ends]))
    return np.union1d(observed, [0, len(paths.times) - 1])


def _price_loadings(process: EquityProcess[Any], unit_rows: bool = True) -> Any:
    """`[asset, asset]`: on the last factors, which move the prices and nothing else."""
    loadings = process.loadings.value[:, -process.model.assets :]
    return loadings / np.linalg.norm(loadings, axis=1, keepdims=True) if unit_rows else loadings


class _Ramps:
    """The straight lines, in the clock of the variance, that join one pinned date to the next."""

    def __init__(self, dates: Integers, variances: Node) -> None:
        """`variances` is `[asset, step]`, and may not depend on the prices' own normals."""
        self._dates, steps = dates, np.arange(variances.shape[1])
        self.spans = np.searchsorted(dates, steps, "right") - 1
        """By step: the number of the last pinned date before its end."""
        clock = _from_zero(transpose(running_total(transpose(variances))))
        start, end = dates[self.spans], dates[self.spans + 1]
        self.heights = (clock[:, 1:] - clock[:, start]) / (clock[:, end] - clock[:, start])
        """`[asset, step]`: from 0 after a pinned date, to 1 at the next."""

    def remainder(self, gaps: Node) -> Node:
        """`[asset, step]`: the gaps at the steps' ends, less the lines through the pinned ones."""
        pinned = _from_zero(gaps[:, self._dates[1:] - 1])
        before, after = pinned[:, self.spans], pinned[:, self.spans + 1]
        return gaps - before - (after - before) * self.heights


def _from_zero(rows: Node) -> Node:
    return _after(np.zeros(len(rows)), rows)


def _after(first: Any, rows: Node) -> Node:
    """`[asset, 1 + step]`, from one number for each asset and `[asset, step]`."""
    return transpose(concatenate([broadcast(first, (len(rows),))[None], transpose(rows)]))


def _response_step(response: Node, growth: Node, push: Node) -> Node:
    return response * growth + push


def _is_local(process: EquityProcess[Any]) -> bool:
    """Whether the volatility depends on the price."""
    return process.prices in ancestry([process.step_deviations(process.prices)])


def _log_price_slopes(process: EquityProcess[Any], shocks: Node) -> Node | float:
    """`[asset, step]`: the derivative of each log price by the one before it."""
    if not _is_local(process):
        return 1.0
    prices = process.prices
    deviations = process.step_deviations(prices)
    slopes = (process.step_deviations(prices * np.exp(_NUDGE)) - deviations) / _NUDGE
    return 1.0 + slopes * (shocks - deviations)


def reweight_paths(bumped: EquityPaths, base: EquityPaths, every_step: bool) -> Node:
    """Make `bumped` show the base's prices on every observed date, and give each path's weight:
    the density of the normals under which the bumped model would do so, times the Jacobian of the
    map to those from the base's normals, over the density of the base's."""
    process, assets = bumped.process, bumped.model.assets
    dates, loadings = _pinned_dates(bumped, every_step), _price_loadings(base.process)
    if len(dates) == 1:
        return constant(1.0)
    normals = base.process.normals[-assets:]
    shocks = normals if assets == 1 else loadings @ normals
    targets = maximum(base.process.prices[:, 1:], _SMALLEST_PRICE)
    moves_volatility = any(bump.target == "vega" for bump in bumped.setup.bumps)
    if len(dates) == len(bumped.times) or (_is_local(process) and not moves_volatility):
        pinned, log_jacobians = _pinned_by_blending(process, base.process, dates[1], targets)
    else:
        pinned, log_jacobians = _pinned_by_ramps(process, base.process, dates, shocks, targets)
    deviations = process.step_deviations(pinned)
    moves = log(pinned[:, 1:] / pinned[:, :-1]) - process.step_means(deviations)
    implied = moves / deviations
    implied = implied if assets == 1 else np.linalg.inv(loadings) @ implied
    process.prices = pinned
    others = base.process.normals[:-assets]
    process.normals = concatenate([others, implied]) if len(others) else implied
    terms = log_jacobians - log(deviations) - 0.5 * (implied - normals) * (implied + normals)
    return exp(total(reshape(terms, terms.size)))


def _pinned_by_blending(
    process: EquityProcess[Any], base: EquityProcess[Any], first: int, targets: Node
) -> tuple[Node, Node]:
    """Log prices that pass from the bumped model's own to the base's by date number `first`, and
    the log of that map's Jacobian by step. It is triangular, so no volatility is differentiated.

    Every later step is pinned, which suits only a bump that leaves the volatility as it is.
    """
    times, diagonal = process.times, base.step_deviations(base.prices)
    if first > 1:
        shares = np.maximum((times[first] - times[1:]) / (times[first] - times[0]), 0.0)
        own = maximum(process.prices[:, 1:], _SMALLEST_PRICE)
        targets = targets * exp((log(own) - log(targets)) * shares)
        diagonal += (process.step_deviations(process.prices) - diagonal) * shares
    return _after(process.spots, targets), log(diagonal)


def _pinned_by_ramps(
    process: EquityProcess[Any],
    base: EquityProcess[Any],
    dates: Integers,
    shocks: Node,
    targets: Node,
) -> tuple[Node, Node]:
    """The bumped model's own log prices less ramps, and the log of that map's Jacobian by step.

    The own path's Jacobian is triangular, with its deviations on the diagonal. By the matrix
    determinant lemma each ramp multiplies that by one number: how far the base's log price at the
    ramp's end moves, when the normals move so that the own path rises along the ramp.
    """
    own = maximum(process.prices, _SMALLEST_PRICE)
    deviations = broadcast(process.step_deviations(process.prices), targets.shape)
    at_forwards = process.step_deviations(process.approximate_forwards(process.times))
    ramps = _Ramps(dates, broadcast(at_forwards * at_forwards, targets.shape))
    pinned = _after(process.spots, targets * exp(ramps.remainder(log(own[:, 1:]) - log(targets))))

    steps = np.arange(targets.shape[1])
    goes_on = ~np.isin(steps, dates)
    earlier = _from_zero(ramps.heights[:, :-1]) * goes_on
    pushes = (ramps.heights - earlier * _log_price_slopes(process, shocks)) / deviations
    (responses,) = scan(
        _response_step,
        [0.0],
        growth=broadcast(goes_on * 1.0, targets.shape) * _log_price_slopes(base, shocks),
        push=pushes * base.step_deviations(base.prices),
    )
    is_end = np.isin(steps + 1, dates) * 1.0
    factors = maximum(responses[:, 1:] * is_end + (1.0 - is_end), _SMALLEST_PRICE)
    return pinned, log(deviations) + log(factors)
