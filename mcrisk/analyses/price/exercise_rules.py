"""Fitting a book's exercise rules, and saying what they leave out."""

from dataclasses import replace

from mcrisk.analyses.price.request import ModelRequest
from mcrisk.marketdata.bumps import BumpSet
from mcrisk.montecarlo.estimation.batching import ceil_power
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import ExerciseDiagnostics
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.driver import Driver
from mcrisk.valuation.exercise.longstaff_schwartz import decide_today, fit_rule
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.exercise.stopping import ExerciseProblem, ExerciseRule
from mcrisk.valuation.pricer import Pricer
from mcrisk.valuation.regression.sample import shortfall_warnings

_MIN_PATHS, _MAX_PATHS = 2**14, 2**17
_FEW_DATES = 12
_USUAL_LOSS = 1e-3


def fit_rules(request: ModelRequest, bumps: BumpSet = ()) -> list[list[ExerciseRule]]:
    """For each exercisable position, a rule on its dates, and one on its coarse grid if it has
    one."""
    options, pricer = request.exercise_options, request.pricer
    usual = min(max(request.simulation.max_paths // 64, _MIN_PATHS), _MAX_PATHS)
    setup = replace(request.setup, conditional=False, bumps=bumps)
    key = (request.seed, "exercise rule", 0)  # one for all, so that offsetting trades cancel
    rules = []
    for option in pricer.exercisable:
        timeline = option.product.exercise_timeline(option.dates.times)
        paths = pricer.model.paths_type(pricer.model, timeline, setup, Driver())
        # A larger job's rule gets more paths, in no more memory.
        path_count, stored_paths = usual, _MIN_PATHS
        if options.regression_paths or len(option.dates.times) <= _FEW_DATES:
            path_count = stored_paths = ceil_power(options.regression_paths or _MAX_PATHS)
        fitted = [
            fit_rule(
                ExerciseProblem(option.product, paths, times),
                options.method,
                key,
                path_count,
                stored_paths,
            )
            for times in option.dates.grids
        ]
        rules.append(decide_today(fitted, option.dates.times))
    return rules


def exercise_warnings(
    pricer: Pricer, options: EarlyExercise, headline: Estimate
) -> list[JobWarning]:
    rules = [option.rules[0] for option in pricer.exercisable if option.rules]
    paths = [rule.paths for rule in rules]
    warnings = shortfall_warnings(options.regression_paths, paths)
    if any(rule.is_starved for rule in rules):
        warnings.append(
            JobWarning(
                "no_exercise_rule",
                "Too few regression paths were in the money to fit an exercise rule, so the value "
                "is near the European one and may be low. Raise early_exercise.regression_paths.",
            )
        )
    # The loss is of second order in the rule's noise, so it goes as one over the paths.
    loss = _USUAL_LOSS * max(_MIN_PATHS / min(paths, default=_MIN_PATHS), 1.0)
    if rules and 0 < headline.std_error < loss * abs(headline.value):
        warnings.append(
            JobWarning(
                "exercise_rule_bias",
                "A fitted exercise rule is not quite the best, which adds a bias that is not in "
                "the interval and may exceed the standard error. A price's "
                "early_exercise.upper_bound bounds it.",
            )
        )
    if any(option.dates.coarse is not None for option in pricer.exercisable) and not all(
        r.at_once for r in rules
    ):
        warnings.append(
            JobWarning(
                "exercise_dates_bias",
                "American exercise is extrapolated from two grids of dates, one twice as fine as "
                "the other.",
            )
        )
    return warnings


def exercise_diagnostics(pricer: Pricer, method: str) -> ExerciseDiagnostics | None:
    """Of the first exercisable position."""
    for option in pricer.exercisable:
        assert option.rules
        probabilities = option.rules[0].probabilities
        return ExerciseDiagnostics(
            method=method, times=option.dates.times.tolist(), probabilities=probabilities
        )
    return None
