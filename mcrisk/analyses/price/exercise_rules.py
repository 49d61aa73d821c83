"""Fitting the exercise rules of a request's trades."""

from dataclasses import replace

from mcrisk.analyses.price.request import ModelRequest
from mcrisk.marketdata.bumps import BumpSet
from mcrisk.montecarlo.plan import ExerciseDiagnostics
from mcrisk.simulation.driver import Driver
from mcrisk.valuation.exercise.accuracy import fit_sizes, larger_sizes
from mcrisk.valuation.exercise.longstaff_schwartz import fit_longstaff_schwartz
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.exercise.stopping import ExerciseProblem
from mcrisk.valuation.pricer import Pricer

_CURVATURE_TIMES = 4.0
"""An option's delta changes over twice the distance to its boundary, which takes four times as
long to diffuse."""


def fit_rules(
    request: ModelRequest, bumps: BumpSet = (), *, for_price: bool = False
) -> list[list[ExerciseRule]]:
    """For each position with early exercise, a rule for each of its grids of dates.

    `for_price` says that the job needs no derivative or exposure: see `fit_sizes`.
    """
    options, pricer = request.exercise_options, request.pricer
    setup = replace(request.setup, conditional=False, bumps=bumps)
    key = (request.seed, "exercise rule", 0)  # one for all, so that offsetting trades cancel
    regresses_values = options.method == "tsitsiklis_van_roy"
    rules = []
    for option in pricer.exercisable:
        timeline = option.product.exercise_timeline(option.dates.times)
        paths = pricer.model.paths_type(pricer.model, timeline, setup, Driver())
        grids = [ExerciseProblem(option.product, paths, times) for times in option.dates.grids]
        sizes = fit_sizes(request.simulation, grids[0], options.regression_paths, for_price)
        fitted = fit_longstaff_schwartz(grids, key, sizes, regresses_values)
        if larger := larger_sizes(request.simulation, sizes, fitted[0]):
            fitted = fit_longstaff_schwartz(grids, key, larger, regresses_values)
        # Grids that disagreed about today could not be extrapolated.
        rules.append([rule.replace(at_once=fitted[0].at_once) for rule in fitted])
    return rules


def boundary_bump_share(pricer: Pricer) -> float:
    """The share of the usual bump of the spot that stays clear of every exercise boundary.

    The usual bump is in proportion to the deviation at maturity, but gamma jumps at a boundary.
    """
    shares = [
        (_CURVATURE_TIMES * option.rules[0].time_to_boundary(times) / times[-1]) ** 0.5
        for option in pricer.exercisable
        if option.rules and (times := option.dates.times)[-1] > 0
    ]
    return float(min([1.0, *shares]))


def exercise_diagnostics(pricer: Pricer, method: str) -> ExerciseDiagnostics | None:
    """The dates and chances of exercise of the first position that has early exercise."""
    if not pricer.exercisable:
        return None
    option = pricer.exercisable[0]
    assert option.rules
    return ExerciseDiagnostics(
        method=method,
        times=option.dates.times.tolist(),
        probabilities=option.rules[0].probabilities,
    )
