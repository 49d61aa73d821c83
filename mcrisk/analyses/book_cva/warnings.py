"""Warnings of what a `book-cva` result's intervals leave out, and of inputs that had no effect."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcrisk.analyses.book_cva.request import BookCvaRequest
from mcrisk.analyses.book_cva.result import BookCvaResult
from mcrisk.analyses.cva.fits import FitError
from mcrisk.analyses.cva.warnings import (
    drift_warnings,
    fit_warnings,
    grid_warnings,
    hazard_risk_warnings,
)
from mcrisk.graph.program import Program
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.warning import JobWarning

_NAMED_SETS = 10
"""With one code. The last of their warnings then says how many more it holds for."""
_NOTICEABLE_GAP, _GAP_ERRORS = 0.02, 4.0
"""Between the model's value and the market's: a share of the exposure, and standard errors."""


def book_warnings(request: BookCvaRequest) -> list[JobWarning]:
    """Those that are known before the run."""
    unused = [("models", name) for name in request.models.keys() - request.sets.priced_drivers]
    unused += [
        ("excess_drifts", n) for n in request.excess_drifts.keys() - request.sets.priced_drivers
    ]
    message = "`{0}.{1}` had no effect: no trade depends on {1}. Leave it out."
    return [
        *request.warnings,
        *_by_netting_set(request, partial(_of_the_terms, request)),
        *(JobWarning("option_not_used", message.format(*place)) for place in sorted(unused)),
        *(_of_the_risk(request) if request.risk else ()),
    ]


def result_warnings(
    request: BookCvaRequest,
    result: BookCvaResult,
    model_values: Sequence[Estimate],
    fit_errors: Mapping[int, FitError],
) -> list[JobWarning]:
    """Those that depend on the figures. `model_values` are the model's own, by netting set."""
    results = list(result.netting_sets.values())

    def of(number: int) -> Iterator[JobWarning]:
        own, model, profile = results[number], model_values[number], results[number].profile
        if error := fit_errors.get(number):
            remedy = "Fewer dates, or fewer such trades, leave each regression more paths."
            yield from fit_warnings(error, own.cva, profile, request.pfe_levels, remedy)
        gap, noise = model.value - own.value.value, math.hypot(model.std_error, own.value.std_error)
        size = max(
            abs(e.value) for e in (own.value, *profile.discounted_ee, *profile.discounted_ene)
        )
        has_options = request.sets.positions.nonlinear[
            request.sets.netting_sets[number].trades
        ].any()
        if has_options and abs(gap) > max(_NOTICEABLE_GAP * size, _GAP_ERRORS * noise):
            yield JobWarning(
                "model_value_differs",
                f"The cross-asset model values it at {model.value:,.6g} today, and the quotes at "
                f"{own.value.value:,.6g}. The model has no smile, fits only the swaptions that end "
                f"with the book, and takes a cross from its legs. Exposures are the model's.",
                "value",
                abs(gap),
            )

    return _by_netting_set(request, of)


def _by_netting_set(
    request: BookCvaRequest, warnings_of: Callable[[int], Iterator[JobWarning]]
) -> list[JobWarning]:
    """Each netting set's warnings, with its name, and only the first few that have one code."""
    by_code: dict[str, list[JobWarning]] = {}
    for number, own in enumerate(request.sets.netting_sets):
        for warning in warnings_of(number):
            message, figure = f"Netting set {own.id!r}: {warning.message}", warning.figure
            figure = figure if figure == "risk" else f"{own.prefix}{figure}"
            by_code.setdefault(warning.code, []).append(
                replace(warning, message=message, figure=figure)
            )
    found = []
    for alike in by_code.values():
        found += alike[:_NAMED_SETS]
        if more := len(alike[_NAMED_SETS:]):
            message = f"{found[-1].message} The like holds for {more:,} more netting sets."
            found[-1] = replace(found[-1], message=message)
    return found


def _of_the_terms(request: BookCvaRequest, number: int) -> Iterator[JobWarning]:
    sets, own = request.sets, request.sets.netting_sets[number]
    payments = own.payments[np.isfinite(own.payments)]
    yield from grid_warnings(own.agreement, payments, payments.max(initial=0.0))
    if len(own.payments) and own.payments[-1] <= sets.grid[sets.grid > 0][0]:
        message = "It ends before any exposure is taken, so no default counts. Add earlier dates."
        yield JobWarning("grid_starts_late", message, "cva")
    if request.risk:
        yield from hazard_risk_warnings(own.agreement, "risk")
    if number in sets.regressed_portfolios and sets.drifts:
        yield from drift_warnings(_drift_distance(request), "profile.pfe")
    tie, drivers = own.terms.wrong_way, sets.model.drivers
    if tie and tie.correlation:
        priced = [name in sets.priced_drivers for name in drivers]
        if not sets.model.correlation.value[drivers.index(tie.asset), priced].any():
            yield JobWarning(
                "option_not_used",
                f"`wrong_way` had no effect: no trade depends on {tie.asset}, and no quote such as "
                f"correlation/{tie.asset}/{drivers[0]} ties it to a driver that one does.",
                "cva",
            )


def _drift_distance(request: BookCvaRequest) -> float:
    """Roughly the most deviations by which a driver drifts while a regressed trade lives."""
    model, end = request.sets.model, max(t.times[-1] for t in request.exposure.values.regressed)
    lengths = np.diff(model.times.clip(max=end))
    drifts = request.sets.drifts
    variances = np.array(
        [model.sigmas[model.drivers.index(n)].value ** 2 @ lengths for n in drifts]
    )
    return float((np.abs(list(drifts.values())) * end / np.sqrt(variances.clip(1e-18))).max())


def _of_the_risk(request: BookCvaRequest) -> Iterator[JobWarning]:
    """A regression gives the sign of an exposure, and has no derivative of its own."""
    sets, early, netted = request.sets, [], []
    for trade in request.exposure.values.regressed:
        if trade.position >= len(request.held):
            continue
        id = repr(request.book[trade.position]["id"])
        is_alone = len(sets.netting_sets[sets.portfolios[trade.position]].trades) == 1
        if trade.values.alive is not None:
            early.append(id)
        elif not is_alone and Program([trade.values.realised]).jumps:
            netted.append(id)
    causes = (
        (early, "holds each path's date of exercise fixed, although a quote moves it"),
        (netted, "is approximate where a barrier or a trigger changes the netting set's sign"),
    )
    for ids, cause in causes:
        if ids:
            message = (
                f"For {', '.join(ids)}, the risk {cause}. Check it by moving a quote on one seed."
            )
            yield JobWarning("unreliable_sensitivity", message, "risk")
