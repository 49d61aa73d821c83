"""The biases that early exercise leaves in a result, and the warnings about those that matter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mcrisk.montecarlo.error_analysis import Figures
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.warning import JobWarning
from mcrisk.valuation.exercise.options import EarlyExercise
from mcrisk.valuation.pricer import EarlyExercisePosition, Pricer
from mcrisk.valuation.regression.sample import shortfall_warnings

_LEFT_BY_EXTRAPOLATION = 0.05
"""The share of the finer grid's loss that is still in an extrapolated figure. Finite differences on
the same dates give 0.02 to 0.07 for prices, and about the same for Greeks."""
_GREEK_ERROR = 0.3
"""A boundary that is off by a share ε of its distance loses ε² of the time value, and moves a Greek
by up to ε. This is what remains of that, since the dates' errors partly cancel."""
_NEGLIGIBLE_IN_A_PRICE, _FAR_OUTSIDE = 1e-3, 4.0
"""A bias under this share of a price or a CVA is reported only past this many standard errors."""
_NEGLIGIBLE_IN_A_GREEK = 2e-3
"""A Greek's bias is a high estimate, and is not reported under this share of it."""
_GREEKS = ("delta", "gamma", "vega", "rho", "theta", "vanna")

_RULE_MESSAGE = (
    "{name} may be off by about {size:.2g}, which is not in its interval, because the exercise "
    "rule is fitted on a limited sample."
)
_ADVICE = " Raise early_exercise.regression_paths."
_DATES_MESSAGE = (
    "{name} may be off by about {size:.2g}, which is not in its interval, because American "
    "exercise is simulated on a grid of dates. Allow for that beside the standard error."
)


@dataclass(frozen=True)
class _Losses:
    """What one position's fit measured, in money and with the position's sign."""

    value: float
    time_value: float
    rule: float
    """The value lost through the noise of the regressions."""
    dates: float
    """The value lost by the finer grid of American dates: its excess over the coarser one's."""

    @staticmethod
    def of(option: EarlyExercisePosition) -> "_Losses":
        assert option.rules
        fine, coarse = option.rules[0], option.rules[-1]
        units = option.position.quantity * option.product.multiplier
        if fine.at_once:
            return _Losses(units * fine.payoff_today, 0.0, 0.0, 0.0)
        dates = abs(fine.value - coarse.value)
        time_value = max(fine.value + dates - fine.payoff_today, dates, fine.noise_loss)
        return _Losses(
            units * fine.value, units * time_value, units * fine.noise_loss, units * dates
        )


def exercise_warnings(
    pricer: Pricer, options: EarlyExercise | None, figures: Figures
) -> list[JobWarning]:
    """Warnings about the fitted rules and the American dates, each with the size of its bias.
    `options` is None for a kind that takes none."""
    rules = [option.rules[0] for option in pricer.exercisable if option.rules]
    if not rules:
        return []
    advice, asked = (_ADVICE, options.regression_paths) if options else ("", None)
    warnings = shortfall_warnings(asked, [rule.paths for rule in rules])
    if any(rule.has_too_few_paths for rule in rules):
        message = (
            "Too few regression paths were in the money to fit an exercise rule, so the value is "
            "near the European one and may be low."
        )
        warnings.append(JobWarning("no_exercise_rule", message + advice))
    losses = [_Losses.of(option) for option in pricer.exercisable]
    for name, estimate, of_rule, of_dates in _biases(losses, figures, pricer.total_name):
        if _matters(name, of_rule, estimate):
            message = _RULE_MESSAGE.format(name=name, size=of_rule) + advice
            warnings.append(JobWarning("exercise_rule_bias", message, name, of_rule))
        warnings += dates_warnings(name, of_dates, estimate)
    return warnings


def dates_warnings(name: str, size: float, estimate: Estimate) -> list[JobWarning]:
    """A warning, if American exercise on a grid of dates gives a figure a bias that matters."""
    message = _DATES_MESSAGE.format(name=name, size=size)
    is_large = _matters(name, size, estimate)
    return [JobWarning("exercise_dates_bias", message, name, size)] if is_large else []


def _biases(
    losses: list[_Losses], figures: Figures, total_name: str
) -> Iterator[tuple[str, Estimate, float, float]]:
    """Each figure that the job has, with the size of the rule's bias in it and of the dates'."""
    rule, dates = abs(sum(loss.rule for loss in losses)), abs(sum(loss.dates for loss in losses))
    if price := figures.get(total_name):
        yield total_name, price, rule, _LEFT_BY_EXTRAPOLATION * dates
    value = sum(abs(loss.value) for loss in losses)
    if (cva := figures.get("cva")) and value:  # an exposure is not extrapolated
        yield "cva", cva, abs(cva.value) * rule / value, abs(cva.value) * dates / value
    time_value = sum(abs(loss.time_value) for loss in losses)
    for greek in _GREEKS:
        # Near a boundary delta is mostly the payoff's own; the other Greeks are the time value's.
        scale, name = value if greek == "delta" else time_value, f"greeks.{greek}"
        if scale and name in figures.columns:
            largest = max(figures.elements(name), key=lambda estimate: abs(estimate.value))
            of_rule = _GREEK_ERROR * math.sqrt(rule / scale)
            of_dates = _LEFT_BY_EXTRAPOLATION * dates / scale
            yield name, largest, abs(largest.value) * of_rule, abs(largest.value) * of_dates


def _matters(name: str, bias: float, estimate: Estimate) -> bool:
    size, error = abs(estimate.value), estimate.std_error
    if name.startswith("greeks."):
        return bias > max(error, _NEGLIGIBLE_IN_A_GREEK * size)
    return bias > max(error, min(_NEGLIGIBLE_IN_A_PRICE * size, _FAR_OUTSIDE * error))
