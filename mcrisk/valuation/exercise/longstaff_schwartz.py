"""The Longstaff–Schwartz exercise rule: fitted backward in time, on paths of its own.

On each date, Longstaff and Schwartz (2001) regress on the state the cash flow that the later dates'
rule brings, and exercise where the payoff is above the fit. Tsitsiklis and Van Roy (2001) regress
the next date's fitted value instead.

Between close dates the advantage of exercise is small beside the noise of that cash flow. So each
step's hedging gain, whose mean is 0, is taken out of it first.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcrisk.graph import broadcast
from mcrisk.montecarlo.fit_controls import effective_count
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import regression_slopes
from mcrisk.numerics.streams import Key
from mcrisk.simulation.equity import EquityPaths
from mcrisk.valuation.exercise.boundary import ALWAYS, NEVER, Boundaries, fit_boundaries
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.stopping import ExerciseProblem
from mcrisk.valuation.regression.fit import Fit, Fits, Regression
from mcrisk.valuation.regression.hedging import fit_hedge
from mcrisk.valuation.regression.motions import brownian_motions
from mcrisk.valuation.regression.sample import sample_backward

_MIN_IN_THE_MONEY = 20
"""With fewer paths in the money, a date has no spline and no exercise."""
_ENOUGH_IN_THE_MONEY = 200
"""A rule is not trusted unless some date had this many."""
_NEAR_SHARE = 0.3
"""The share of the paths in the money that count at least half in a spline's second fit."""
_MAX_MARTINGALES = 3
"""Of those that a product offers, the closest few are hedges. Each adds to the sample's memory."""
_RELIABLE_SHARE = 0.05
"""A control's variance must rest on at least this share of the paths that the payoff's does."""
_FIRST_DATE_SHARE = 0.72
"""Φ(0.5826). The American boundary lies 0.5826 deviations of a step beyond that of a grid (Broadie,
Glasserman and Kou, 1997). From a spot on it, this share of paths is exercised on the first date."""
_FITTED_SHARE_UNDER_JUMPS = 0.25
"""No hedge takes out a jump's noise. So on each date a cash flow is moved this far toward its
fitted value, which lets the noise of later jumps fade within a few dates."""
_ROUNDING = 1e-9
"""A martingale that moves by less than this share of its size does not move."""

Decision = tuple[NDArray[np.bool_], Floats]
"""For each path: whether it is exercised, and what the fit's noise is expected to cost there."""


@dataclass(frozen=True)
class _DateSample:
    """The regression paths on one date. The last axis of each array is the path."""

    time: float
    payoff: Floats
    deflator: Floats
    state: Floats
    martingales: Floats
    motions: Floats
    """The Brownian motions that drive the state."""


class _BoundaryFit:
    """The exercise region on one state variable: intervals, from local regressions."""

    def __init__(self) -> None:
        self._intervals = [ALWAYS]

    def decide(self, now: _DateSample, advantage: Floats, next_state: Floats) -> Decision:
        (variable,) = now.state
        intervals, losses = fit_boundaries(
            variable, now.payoff, advantage, next_state[0] - variable, self._intervals[-1]
        )
        self._intervals.append(intervals)
        falling, rising = ((low < variable) & (variable < high) for low, high in intervals)
        return (falling | rising) & (now.payoff > 0), losses

    def never_exercise(self) -> None:
        self._intervals.append(NEVER)

    def region(self) -> Boundaries:
        return Boundaries(intervals=np.array(self._intervals[::-1]))


class _SplineFit:
    """The exercise region on several state variables: where a spline is positive."""

    def __init__(self, variables: int) -> None:
        self._variables, self._fits = variables, [Fit.constant(variables, 1.0)]

    def decide(self, now: _DateSample, advantage: Floats, next_state: Floats) -> Decision:
        exercised, losses = np.zeros(len(advantage), dtype=bool), np.zeros(len(advantage))
        chosen = np.flatnonzero(now.payoff > 0)
        if len(chosen) < _MIN_IN_THE_MONEY:
            self.never_exercise()
            return exercised, losses
        regression, realised = Regression(now.state.take(chosen, axis=1)), advantage[chosen]
        # Only the sign matters, so a second fit favours the paths that the first puts near 0.
        distances = np.abs(regression.solve(realised)[0] @ regression.terms)
        near = float(np.quantile(distances, _NEAR_SHARE))
        weights = 1.0 / (1.0 + (distances / near) ** 2) if near > 0 else np.ones(len(chosen))
        (coefficients,) = regression.solve(realised, weights=weights)
        self._fits.append(regression.fit(coefficients))
        fitted = coefficients @ regression.terms
        exercised[chosen] = fitted > 0
        error = float(np.linalg.norm(weights * (realised - fitted)) / weights.sum())
        error *= math.sqrt(len(coefficients))
        if error > 0:
            # An advantage a, estimated with this error, loses |a|·Φ(−|a|/error). Over all a that
            # comes to error²/2, which is spread here on a bell of the same width.
            losses[chosen] = error / math.sqrt(8.0 * math.pi) * np.exp(-0.5 * (fitted / error) ** 2)
        return exercised, losses

    def never_exercise(self) -> None:
        self._fits.append(Fit.constant(self._variables, -1.0))

    def region(self) -> Fits:
        return Fits.of(self._fits[::-1])


def fit_longstaff_schwartz(
    option: ExerciseProblem, key: Key, paths: int, stored_paths: int, regresses_values: bool = False
) -> ExerciseRule:
    """Fit an option's exercise rule on `paths` paths, in the memory that `stored_paths` take.

    With `regresses_values` it is Tsitsiklis and Van Roy's rule.
    """
    dates, variables = len(option.times), len(option.state)
    fit = _BoundaryFit() if variables == 1 else _SplineFit(variables)
    may_pay = ~option.product.waiting_dominates(option.paths, option.times)
    has_jumps = isinstance(option.paths, EquityPaths) and not option.paths.model.is_diffusion
    fitted_share = 1.0 if regresses_values else _FITTED_SHARE_UNDER_JUMPS * has_jumps
    samples = _dates_backward(option, key, paths, stored_paths)
    following = next(samples)
    # For each path, from the date that has been reached; all are discounted to today.
    paid, stopped = following.payoff * following.deflator, following.martingales.copy()
    hedged, losses = paid.copy(), np.zeros(len(paid))
    stops = np.where(following.payoff > 0, dates - 1, dates)
    most_in_the_money, beats_waiting_today = 0, False

    for date, unsorted in zip(range(dates - 2, -1, -1), samples, strict=True):
        order = unsorted.state[0].argsort()
        now, later = _reordered(unsorted, order), _reordered(following, order)
        following, realised = unsorted, hedged[order] / now.deflator
        expected, gains = fit_hedge(now.state, realised, _hedge_moves(now, later, has_jumps))
        realised -= gains
        hedged[order] = (realised + fitted_share * (expected - realised)) * now.deflator
        most_in_the_money = max(most_in_the_money, int(np.count_nonzero(now.payoff)))
        if now.time == 0:
            beats_waiting_today = bool(may_pay[date] and now.payoff[0] > realised.mean())
        if now.time == 0 or not may_pay[date]:
            fit.never_exercise()
            continue
        is_exercised, date_losses = fit.decide(now, now.payoff - realised, later.state)
        exercised = order[is_exercised]
        hedged[exercised] = paid[exercised] = (now.payoff * now.deflator)[is_exercised]
        stopped[:, exercised] = now.martingales[:, is_exercised]
        stops[exercised], losses[exercised] = date, 0.0
        losses[order] += date_losses * now.deflator

    probabilities = np.bincount(stops, minlength=dates + 1)[:dates] / len(paid)
    # An American can also be exercised between the grid's dates, so waiting is worth a little more.
    is_american = option.product.exercise == "american"
    at_once = beats_waiting_today and not (is_american and probabilities[1] <= _FIRST_DATE_SHARE)
    slopes, is_reliable = _control_slopes(stopped, paid, len(option.martingales()))
    return ExerciseRule(
        region=fit.region(),
        at_once=at_once,
        paths=len(paid),
        probabilities=(np.eye(1, dates)[0] if at_once else probabilities).tolist(),
        value=float(hedged.mean()),
        payoff_today=_payoff_today(option),
        noise_loss=float(losses.mean()),
        slopes=slopes,
        is_reliable_control=is_reliable,
        has_too_few_paths=bool(may_pay[:-1].any()) and most_in_the_money < _ENOUGH_IN_THE_MONEY,
    )


def _payoff_today(option: ExerciseProblem) -> float:
    """What exercise today pays, or 0 if the contract does not allow it."""
    if option.times[0] > 0 and not option.product.may_exercise_today:
        return 0.0
    return float(option.product.exercise_today(option.paths).value)


def _dates_backward(
    option: ExerciseProblem, key: Key, paths: int, stored_paths: int
) -> Iterator[_DateSample]:
    """The regression paths, date by date from the last."""
    times, deflators = option.times, option.deflators
    groups = [
        [option.payoffs],
        [deflators] if deflators.varies else [],
        option.state,
        [martingale.value for martingale in option.martingales()[-_MAX_MARTINGALES:]],
        brownian_motions(option.paths, times, option.product.driving_asset, len(option.state) > 1),
    ]
    nodes = [broadcast(node, (len(times),)) for group in groups for node in group]
    ends = np.cumsum([len(group) for group in groups])[:-1]
    sample = sample_backward(option.paths.driver, nodes, key, paths, stored_paths)
    for date, rows in zip(range(len(times) - 1, -1, -1), sample, strict=True):
        (payoff,), random_deflator, *rest = np.split(rows, ends)
        deflator = random_deflator[0] if deflators.varies else deflators.value[date]
        yield _DateSample(times[date], payoff, np.broadcast_to(deflator, payoff.shape), *rest)


def _reordered(sample: _DateSample, order: NDArray[np.intp]) -> _DateSample:
    arrays = (sample.payoff, sample.deflator, sample.state, sample.martingales, sample.motions)
    return _DateSample(sample.time, *(array.take(order, axis=-1) for array in arrays))


def _hedge_moves(now: _DateSample, later: _DateSample, has_jumps: bool) -> Floats:
    """`[hedge, path]`: changes between two dates whose mean is 0 in every state.

    They are the Brownian increments, the first one's square (a gamma hedge), and the martingales'
    moves in the earlier date's money. Under jumps those are left out: a bin of paths sees too few
    jumps for the mean of its moves to be near 0.
    """
    shocks = (later.motions - now.motions) / math.sqrt(later.time - now.time)
    gains = (later.martingales - now.martingales) / now.deflator
    gains[np.ptp(gains, axis=1) <= _ROUNDING * np.abs(now.martingales).max(axis=1)] = 0.0
    return np.vstack([shocks, shocks[:1] * shocks[:1] - 1.0, gains[:0] if has_jumps else gains])


def _control_slopes(stopped: Floats, paid: Floats, offered: int) -> tuple[list[float], list[bool]]:
    """For each offered martingale, the payoff's slope on it and whether it is a reliable control.

    Under a strong drift, a stopped European value gets its mean from paths that no run will see.
    Its variance then rests on far fewer paths than the payoff's does.
    """
    fewest = _RELIABLE_SHARE * effective_count(paid)
    is_reliable = np.array([effective_count(values) >= fewest for values in stopped], dtype=bool)
    slopes, unfitted = np.zeros(len(stopped)), offered - len(stopped)
    if is_reliable.any():
        slopes[is_reliable] = regression_slopes(stopped[is_reliable], paid[None])[0]
    return [0.0] * unfitted + slopes.tolist(), [True] * unfitted + is_reliable.tolist()
