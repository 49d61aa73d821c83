"""Warnings of what a CVA's intervals leave out."""

from collections.abc import Iterator

import numpy as np

from mcrisk.analyses.cva.agreement import Agreement
from mcrisk.analyses.cva.fits import FitError
from mcrisk.analyses.cva.request import CvaRequest, CvaResult, Profile
from mcrisk.analyses.greeks.warnings import missing_sensitivity_warnings
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.warning import JobWarning

_COVERED_SHARE = 0.8  # of the last maturity; exposure after that has mostly run off
_ABOUT_A_YEAR = 1.05  # a date a calendar year away may fall a few days past 1
_FITTED_DRIFT = 1.0  # deviations; a 99% PFE is then still within reach of 8,192 fitted paths
_LATTICE_DRIFT = 4.0  # deviations; a 99% PFE is then still over one from the lattice's edge
_NEGLIGIBLE_IN_CVA = 2.5e-3  # of the CVA: far less than a hazard or a recovery is known to
_NEGLIGIBLE_IN_PFE = 0.01  # of the peak PFE, which is what a credit limit is set against


def cva_warnings(
    request: CvaRequest, result: CvaResult, paths: int, fit_error: FitError | None
) -> list[JobWarning]:
    """Every warning that concerns a CVA, beside those of any price."""
    payments = [p.product.payment_times(request.model) for p in request.pricer.positions]
    found = [
        *grid_warnings(request.pricer.agreement, np.concatenate(payments), request.last_payment),
        *_of_the_valuation(request),
        *_of_the_sensitivities(request),
    ]
    if fit_error:
        remedy = "Raise regression_paths."
        found += fit_warnings(fit_error, result.cva, result.profile, request.pfe_levels, remedy)
    return found + quantile_warnings(request.pfe_levels, paths)


def quantile_warnings(levels: list[float], paths: int, prefix: str = "") -> list[JobWarning]:
    """For each level of PFE that too few paths lie beyond. `prefix` starts each figure's path."""
    return [
        JobWarning(
            "unresolved_quantile",
            f"Under {MIN_TAIL_PATHS} paths lie beyond the PFE at {level:g}, too few to resolve it. "
            "Use more paths.",
            f"{prefix}profile.pfe.{place}",
        )
        for place, level in enumerate(levels)
        if paths * (1.0 - level) < MIN_TAIL_PATHS
    ]


def grid_warnings(agreement: Agreement, payments: Floats, end: float) -> Iterator[JobWarning]:
    """About the exposure dates of a netting set, given its times of payment and the last."""
    times, collateral = agreement.grid, agreement.collateral
    if times[-1] < _COVERED_SHARE * end:
        yield JobWarning(
            "grid_ends_early",
            f"The grid stops at {times[-1]:g} years, well before the last maturity, "
            f"{end:g}. A default after it is not counted. Extend the grid.",
            "cva",
        )
    if not ((times > 0) & (times <= _ABOUT_A_YEAR)).any():
        yield JobWarning(
            "no_date_in_first_year",
            "No date of the grid lies in the first year, so epe and effective_epe are not that "
            "year's averages. Add earlier dates.",
            "epe",
        )
    if collateral and collateral.margin_period:
        dates = np.unique(payments)
        by_call, by_close_out = (
            np.searchsorted(dates, ends + SAME_TIME)
            for ends in (collateral.call_times(times), times)
        )
        if (by_close_out > by_call).any():
            yield JobWarning(
                "payment_in_margin_period",
                "A payment falls in a margin period. It is taken as made while the collateral "
                "stands still, and the spike in exposure counts for its whole period of the grid. "
                "Use a finer grid, or dates that avoid the payments.",
                "cva",
            )


def drift_warnings(distance: float, figure: str) -> Iterator[JobWarning]:
    """For regressed trades, given how many standard deviations the excess drifts move a path."""
    if distance > _FITTED_DRIFT:
        yield JobWarning(
            "regression_bias",
            f"The excess drifts move the market by {distance:.2g} standard deviations, to where "
            "few of the risk-neutral paths lie on which a trade's future value was regressed. "
            "Late values of ee and pfe rest on an extrapolation.",
            figure,
        )


def _of_the_valuation(request: CvaRequest) -> Iterator[JobWarning]:
    exposure = request.exposure
    variables = exposure.netted.fewest_regressors
    if request.collateral and variables < (factors := exposure.paths.driver.layout.factors):
        yield JobWarning(
            "regression_bias",
            f"A trade's future value is regressed on {variables} of its variables, but the model "
            f"has {factors} factors. Under collateral, moves that the regression misses would "
            "bias every figure. The valuation 'nested' can check that.",
            "cva",
        )
    if any(request.excess_drifts or ()):
        distance = float(np.linalg.norm(request.pricer.normal_shifts(exposure.paths)))
        if request.regressed:
            yield from drift_warnings(distance, "profile.pfe")
        if request.pricer.on_lattice and distance > _LATTICE_DRIFT:
            yield JobWarning(
                "beyond_lattice",
                f"The excess drift moves rates by {distance:.2g} standard deviations, to the edge "
                "of the lattice on which swaptions are valued. Late values of ee and pfe rest on "
                "an extrapolation. Check excess_drifts (1% a year is 0.01).",
                "profile.pfe",
            )
    if "nested" in exposure.netted.methods.values():
        yield JobWarning(
            "nested_bias",
            "Nested simulation adds a bias, upward and of order one over inner_paths, that is "
            "not in the intervals. Double inner_paths to see its size.",
            "cva",
        )


def fit_warnings(
    error: FitError, cva: Estimate, profile: Profile, levels: list[float], remedy: str
) -> Iterator[JobWarning]:
    """Where the regressions' measured noise exceeds a figure's standard error."""

    def warning(figure: str, name: str, size: float) -> JobWarning:
        return JobWarning(
            "regression_noise",
            f"Future values by regression move {name} by about {size:.2g}, which exceeds the "
            f"standard error and is not in the interval. {remedy}",
            figure,
            size,
        )

    if error.cva > max(cva.std_error, _NEGLIGIBLE_IN_CVA * cva.value):
        yield warning("cva", "the CVA", error.cva)
    if levels:
        level, date = int(np.argmax(levels)), int(np.argmax(error.pfe))
        pfe = profile.pfe[level]
        peak = max(estimate.value for estimate in pfe)
        if error.pfe[date] > max(pfe[date].std_error, _NEGLIGIBLE_IN_PFE * peak):
            name = f"the PFE at {profile.times[date]:g} years"
            yield warning(f"profile.pfe.{level}.{date}", name, error.pfe[date])


def hazard_risk_warnings(agreement: Agreement, figure: str) -> Iterator[JobWarning]:
    """About the sensitivity to the counterparty's hazard, which is reported as `figure`."""
    if agreement.defaults.has_unreachable_start:
        yield JobWarning(
            "unreliable_sensitivity",
            "The counterparty's hazard starts at 0, so under wrong-way risk a first default would "
            "come in a market that no path reaches. The sensitivity to it cannot be trusted. Give "
            "a small positive hazard.",
            figure,
        )


def _of_the_sensitivities(request: CvaRequest) -> Iterator[JobWarning]:
    if not request.sensitivities:
        return
    yield from missing_sensitivity_warnings(request.model, "sensitivities.model")
    yield from hazard_risk_warnings(request.pricer.agreement, "sensitivities.hazard")
    if request.differences and request.regressed:
        yield JobWarning(
            "refitted_sensitivities",
            "The sensitivities to the model are differences over 1% bumps on common random "
            "numbers. Each bump has its own regressions, whose noise is not in the intervals. "
            "Raise regression_paths to lower it.",
            "sensitivities.model",
        )
