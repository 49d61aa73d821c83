"""Fitting a book's exercise rules, and saying what they leave out."""

from dataclasses import replace

from mcrisk.engine.analysis import ExerciseDiagnostics
from mcrisk.estimation.batching import ceil_power
from mcrisk.estimation.estimate import Estimate
from mcrisk.exercise.fitting import decide_today, fit_rule
from mcrisk.exercise.options import EarlyExercise
from mcrisk.exercise.stopping import Option, Rule
from mcrisk.market.driver import Driver
from mcrisk.pricing.book import Book
from mcrisk.pricing.request import ModelRequest
from mcrisk.regression.sample import shortfall_warnings
from mcrisk.schema.parameters import Shift

_FEWEST_PATHS, _MOST_PATHS = 2**14, 2**17
_FEW_DATES = 12
_USUAL_LOSS = 1e-3


def fit_rules(request: ModelRequest, shift: Shift | None = None) -> list[list[Rule]]:
    """For each exercisable position, a rule on its dates, and one on its coarse grid if it has
    one."""
    options, book = request.exercise_options, request.book
    usual = min(max(request.simulation.most_paths // 64, _FEWEST_PATHS), _MOST_PATHS)
    setup = replace(request.setup, conditional=False, shift=shift)
    key = (request.seed, "exercise rule", 0)  # one for all, so that offsetting trades cancel
    rules = []
    for held in book.exercisable:
        timeline = held.product.exercise_timeline(held.dates.times)
        market = book.model.market_type(book.model, timeline, setup, Driver())
        # A larger job's rule gets more paths, in no more memory.
        paths, held_paths = usual, _FEWEST_PATHS
        if options.regression_paths or len(held.dates.times) <= _FEW_DATES:
            paths = held_paths = ceil_power(options.regression_paths or _MOST_PATHS)
        fitted = [
            fit_rule(Option(held.product, market, times), options.method, key, paths, held_paths)
            for times in held.dates.grids
        ]
        rules.append(decide_today(fitted, held.dates.times))
    return rules


def exercise_warnings(book: Book, options: EarlyExercise, headline: Estimate) -> list[str]:
    rules = [held.rules[0] for held in book.exercisable if held.rules]
    paths = [rule.paths for rule in rules]
    warnings = shortfall_warnings(options.regression_paths, paths)
    if any(rule.is_starved for rule in rules):
        warnings.append(
            "Too few regression paths were in the money to fit an exercise rule, so the value is "
            "near the European one and may be low. Raise early_exercise.regression_paths."
        )
    # The loss is of second order in the rule's noise, so it goes as one over the paths.
    loss = _USUAL_LOSS * max(_FEWEST_PATHS / min(paths, default=_FEWEST_PATHS), 1.0)
    if rules and 0 < headline.std_error < loss * abs(headline.value):
        warnings.append(
            "A fitted exercise rule is not quite the best, which adds a bias that is not in the "
            "interval and may exceed the standard error. A price's early_exercise.upper_bound "
            "bounds it."
        )
    if any(held.dates.coarse is not None for held in book.exercisable) and not all(
        r.at_once for r in rules
    ):
        warnings.append(
            "American exercise is extrapolated from two grids of dates, one twice as fine as "
            "the other."
        )
    return warnings


def exercise_diagnostics(book: Book, method: str) -> ExerciseDiagnostics | None:
    """Of the first exercisable position."""
    for held in book.exercisable:
        assert held.rules
        probabilities = held.rules[0].probabilities
        return ExerciseDiagnostics(
            method=method, times=held.dates.times.tolist(), probabilities=probabilities
        )
    return None
