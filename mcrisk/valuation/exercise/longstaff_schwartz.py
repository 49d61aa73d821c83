"""The Longstaff–Schwartz exercise rule: fitted backward in time, on paths of its own.

On each date, Longstaff and Schwartz (2001) regress on the state the cash flow that the later dates'
rule brings, and exercise where the payoff is above the fit. Tsitsiklis and Van Roy (2001) regress
the next date's fitted value instead.

Between close dates the advantage of exercise is small beside the noise of that cash flow. So each
step's hedging gain, whose mean is 0, is taken out of it first.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mcrisk.montecarlo.fit_controls import effective_count
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.numerics.linear_algebra import regression_slopes
from mcrisk.numerics.streams import Key
from mcrisk.valuation.exercise.accuracy import FitSizes
from mcrisk.valuation.exercise.boundary import ALWAYS, NEVER, Boundaries, fit_boundaries
from mcrisk.valuation.exercise.regression_paths import DateSample, dates_backward
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.spline import fit_spline
from mcrisk.valuation.exercise.stopping import ExerciseProblem
from mcrisk.valuation.regression.fit import Fit, Fits
from mcrisk.valuation.regression.hedging import fit_hedge
from mcrisk.valuation.regression.martingale import FittedMartingale, Move, fit_move

_ENOUGH_IN_THE_MONEY = 200
"""A rule is not trusted unless some date had this many."""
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

Decision = tuple[NDArray[np.bool_], Floats]
"""For each path: whether it is exercised, and what the fit's noise is expected to cost there."""


class _BoundaryFit:
    """The exercise region on one state variable: intervals, from local regressions."""

    def __init__(self) -> None:
        self._intervals = [ALWAYS]

    def decide(
        self, now: DateSample, later: DateSample, advantage: Floats, order: Integers
    ) -> Decision:
        (variable,), losses = now.state, np.empty(len(order))
        rows = (variable, now.payoff, advantage, later.state[0] - variable)
        ordered, payoff, advantage, step_moves = (row[order] for row in rows)
        intervals, losses[order] = fit_boundaries(
            ordered, payoff, advantage, step_moves, self._intervals[-1]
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

    def decide(
        self, now: DateSample, later: DateSample, advantage: Floats, order: Integers
    ) -> Decision:
        fit, values, losses = fit_spline(now.state, now.payoff, advantage)
        self._fits.append(fit)
        return values > 0, losses

    def never_exercise(self) -> None:
        self._fits.append(Fit.constant(self._variables, -1.0))

    def region(self) -> Fits:
        return Fits.of(self._fits[::-1])


class _Induction:
    """The backward induction on one grid of dates. Its arrays hold what each path goes on to get
    from the date that has been reached, discounted to today."""

    def __init__(self, option: ExerciseProblem, last: DateSample) -> None:
        self._option, self._later, self._date = option, last, len(option.times) - 1
        self._fit = _BoundaryFit() if len(last.state) == 1 else _SplineFit(len(last.state))
        self._may_pay = ~option.product.waiting_dominates(option.paths, option.times)
        self._paid, self._stopped = last.payoff * last.deflator, last.martingales.copy()
        self._stops = np.where(last.payoff > 0, self._date, self._date + 1)
        self._losses = np.zeros(len(last.payoff))
        self._most_in_the_money, self._beats_waiting_today = 0, False

    def has_next(self, now: DateSample) -> bool:
        """Whether this is the grid's next date, going backward."""
        return self._date > 0 and bool(self._option.times[self._date - 1] == now.time)

    def step(self, now: DateSample, waiting: Floats, order: Integers) -> Integers:
        """Fit the rule on the next date, and return the paths that it exercises there. `waiting` is
        the hedged cash flow of not doing so, and `order` sorts the first state variable."""
        later, self._later, self._date = self._later, now, self._date - 1
        may_pay = self._may_pay[self._date]
        self._most_in_the_money = max(self._most_in_the_money, int(np.count_nonzero(now.payoff)))
        if now.time == 0:
            self._beats_waiting_today = bool(may_pay and now.payoff[0] > waiting.mean())
        if now.time == 0 or not may_pay:
            self._fit.never_exercise()
            return order[:0]
        is_exercised, losses = self._fit.decide(now, later, now.payoff - waiting, order)
        exercised = np.flatnonzero(is_exercised)
        self._paid[exercised] = now.payoff[exercised] * now.deflator[exercised]
        self._stopped[:, exercised] = now.martingales[:, exercised]
        self._stops[exercised], self._losses[exercised] = self._date, 0.0
        self._losses += losses * now.deflator
        return exercised

    def rule(self, value: float, offered: int, martingale: FittedMartingale | None) -> ExerciseRule:
        """The rule, once every date has been fitted. `offered` counts the product's martingales."""
        option, dates, paths = self._option, len(self._option.times), len(self._paid)
        probabilities = np.bincount(self._stops, minlength=dates + 1)[:dates] / paths
        # An American can also be exercised between the grid's dates, so waiting is worth more.
        at_once = self._beats_waiting_today and not (
            option.product.exercise == "american" and probabilities[1] <= _FIRST_DATE_SHARE
        )
        slopes, is_reliable = _control_slopes(self._stopped, self._paid, offered)
        is_sparse = self._most_in_the_money < _ENOUGH_IN_THE_MONEY
        return ExerciseRule(
            region=self._fit.region(),
            at_once=at_once,
            paths=paths,
            probabilities=(np.eye(1, dates)[0] if at_once else probabilities).tolist(),
            value=value,
            payoff_today=_payoff_today(option),
            noise_loss=float(self._losses.mean()),
            slopes=slopes,
            is_reliable_control=is_reliable,
            has_too_few_paths=bool(self._may_pay[:-1].any()) and is_sparse,
            martingale=martingale,
        )


def fit_longstaff_schwartz(
    grids: Sequence[ExerciseProblem], key: Key, sizes: FitSizes, regresses_values: bool = False
) -> list[ExerciseRule]:
    """Fit an option's exercise rule on each of its grids of dates, in one pass over the paths.

    The first grid holds the others' dates. With `regresses_values` the rules are Tsitsiklis and Van
    Roy's.
    """
    option, offered = grids[0], grids[0].martingales()
    martingales = offered[-_MAX_MARTINGALES:]
    is_option = np.array([martingale.is_option for martingale in martingales], dtype=bool)
    fitted_share = 1.0 if regresses_values else _FITTED_SHARE_UNDER_JUMPS * option.has_jumps
    samples = dates_backward(option, martingales, key, sizes.paths, sizes.stored_paths)
    later = next(samples)
    inductions = [_Induction(grid, later) for grid in grids]
    hedged = np.tile(later.payoff * later.deflator, (len(grids), 1))  # discounted to today
    moves: list[Move] = []
    for now in samples:
        waiting, levels = hedged / now.deflator, now.martingales[is_option] / now.deflator
        if sizes.martingale_paths:
            move, level, gains = _fit_move(now, later, hedged[0], sizes)
            moves.append(move)
            waiting, levels = waiting - gains, np.vstack([levels, level])
        order = now.state[0].argsort()
        rows = (now.state, waiting, now.hedge_moves(later, option.has_jumps), levels)
        expected, gains = np.empty((2, *waiting.shape))
        expected[:, order], gains[:, order] = fit_hedge(*(r.take(order, axis=1) for r in rows))
        waiting, later = waiting - gains, now
        for grid, induction in enumerate(inductions):
            value = waiting[grid]
            if induction.has_next(now):
                exercised = induction.step(now, value, order)
                value += fitted_share * (expected[grid] - value)
                value[exercised] = now.payoff[exercised]
            hedged[grid] = value * now.deflator
    fitted = None
    if sizes.martingale_paths:
        today = replace(later, deflator=np.ones_like(later.payoff), state=0.0 * later.state)
        first = _fit_move(today, later, hedged[0], sizes)[0] if later.time else None
        moves.append(first or Move.none())
        fitted = FittedMartingale.of(moves[::-1])
    return [
        induction.rule(float(hedged[grid].mean()), len(offered), None if grid else fitted)
        for grid, induction in enumerate(inductions)
    ]


def _fit_move(
    now: DateSample, later: DateSample, cash: Floats, sizes: FitSizes
) -> tuple[Move, Floats, Floats]:
    """`fit_move` between two dates, for a cash flow that is discounted to today."""
    rows = (now.state, later.state, later.shocks, cash / now.deflator, now.deflator)
    return fit_move(*rows, sizes.martingale_paths)


def _payoff_today(option: ExerciseProblem) -> float:
    """What exercise today pays, or 0 if the contract does not allow it."""
    if option.times[0] > 0 and not option.product.may_exercise_today:
        return 0.0
    return float(option.product.exercise_today(option.paths).value)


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
