"""Fits an exercise rule backward in time, on paths of its own."""

import numpy as np

from mcrisk.graph import broadcast
from mcrisk.numerics.arrays import Floats
from mcrisk.numerics.linear_algebra import regression_slopes
from mcrisk.numerics.streams import Key
from mcrisk.valuation.exercise.stopping import ExerciseProblem, ExerciseRule
from mcrisk.valuation.regression.fit import Fit, Fits, Regression
from mcrisk.valuation.regression.sample import sample_backward

_MIN_IN_THE_MONEY = 20
_MAX_MARTINGALES = 3
_NOISE = 0.1


def fit_rule(
    option: ExerciseProblem, method: str, key: Key, paths: int, held_paths: int
) -> ExerciseRule:
    """Longstaff and Schwartz (2001) regress the cash flow that the later rule brings; Tsitsiklis
    and Van Roy (2001) regress the next date's fitted value.

    The martingales' later moves are regressors too. They have mean 0 and take out most of the
    noise; with the European value among them, what is really fitted is the excess over it.
    """
    offered = option.martingales()
    martingales = [m.value for m in offered[-_MAX_MARTINGALES:]]
    dates, variables = len(option.times), len(option.state)
    random_deflators = [option.deflators] if option.deflators.varies else []
    nodes = [
        broadcast(n, (dates,))
        for n in (option.values, *option.state, *martingales, *random_deflators)
    ]
    sample = sample_backward(option.paths.driver, nodes, key, paths, held_paths)

    def next_earlier(date: int) -> tuple[Floats, Floats, Floats, Floats]:
        rows = next(sample)
        (values,), state, hedges, rest = np.split(rows, np.cumsum([1, variables, len(martingales)]))
        deflator = rest[0] if random_deflators else option.deflators.value[date]
        return values, state, hedges, np.broadcast_to(deflator, values.shape)

    values, _, now, deflator = next_earlier(dates - 1)
    paths, cash, later = len(values), values * deflator, now.copy()
    fitted_value, stops = cash.copy(), np.where(values > 0, dates - 1, dates)
    fits, most_in_money = [Fit.constant(variables, 1.0)], 0
    for date in range(dates - 2, -1, -1):
        following = now
        values, state, now, deflator = next_earlier(date)
        if method == "tsitsiklis_van_roy":
            everywhere = Regression(state)
            moves = (following - now) / deflator
            waiting = everywhere.solve(fitted_value / deflator, moves)[0] @ everywhere.terms
            fitted_value = np.maximum(values, waiting) * deflator
        chosen = np.flatnonzero(values > 0)
        most_in_money = max(most_in_money, len(chosen))
        if len(chosen) < _MIN_IN_THE_MONEY:
            fits.append(Fit.constant(variables, -1.0))
            continue
        regression = Regression(state.take(chosen, axis=1))
        paid, discount = values[chosen], deflator[chosen]
        if method == "tsitsiklis_van_roy":
            coefficients = regression.solve(paid - waiting[chosen])[0]
        else:
            moves = (later - now).take(chosen, axis=1) / discount
            # A move that is the same on every path is no martingale's noise, only rounding.
            moves[np.ptp(moves, axis=1) <= 1e-9 * np.abs(paid).max()] = 0.0
            coefficients = regression.solve(paid - cash[chosen] / discount, moves)[0]
        fits.append(regression.fit(coefficients))
        if option.times[date] == 0:
            break  # `decide_today` does
        exercised = chosen[coefficients @ regression.terms > 0]
        cash[exercised], stops[exercised] = values[exercised] * deflator[exercised], date
        later[:, exercised] = now[:, exercised]

    slopes = regression_slopes(later, cash[None])[0] if martingales else np.empty(0)
    return ExerciseRule(
        advantage=Fits.of(fits[::-1]),
        paths=paths,
        at_once=False,
        probabilities=(np.bincount(stops, minlength=dates + 1)[:dates] / paths).tolist(),
        slopes=[0.0] * (len(offered) - len(martingales)) + slopes.tolist(),
        is_starved=dates > 1 and most_in_money < 10 * _MIN_IN_THE_MONEY,
    )


def decide_today(rules: list[ExerciseRule], times: Floats) -> list[ExerciseRule]:
    """Settle exercise at once for all of a product's grids alike, or they could not be
    extrapolated.

    Deep in the exercise region, waiting costs in proportion to the grid's spacing, so the
    extrapolated advantage is 0. Outside it, the extrapolated advantage is negative.
    """
    soon = sum(rules[0].probabilities[: min(4, len(times) // 8)])
    if times[0] > 0 or len(times) == 1:
        return rules
    fine, coarse = (float(rule.advantage.coefficients[0, 0]) for rule in (rules[0], rules[-1]))
    extrapolated = 2.0 * fine - coarse
    at_once = fine > 0 and extrapolated > -_NOISE * fine
    near = 0.2 < soon < (0.95 if at_once else 2.0)
    decided = []
    for rule in rules:
        coefficients = rule.advantage.coefficients.copy()
        coefficients[0] = np.eye(coefficients.shape[1])[0] * (1.0 if at_once else -1.0)
        chances = np.eye(len(coefficients))[0].tolist() if at_once else rule.probabilities
        advantage = rule.advantage.replace(coefficients=coefficients)
        decided.append(
            rule.replace(
                advantage=advantage, at_once=at_once, probabilities=chances, is_near_boundary=near
            )
        )
    return decided
