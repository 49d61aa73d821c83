"""What a CVA's intervals leave out."""

import numpy as np

from mcrisk.analyses.cva.request import CvaRequest
from mcrisk.analyses.greeks.warnings import missing_sensitivity_warnings
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.schema.fields import SAME_TIME
from mcrisk.schema.warning import JobWarning

_COVERED_SHARE = 0.8
_ABOUT_A_YEAR = 1.05


def cva_warnings(request: CvaRequest, paths: int) -> list[JobWarning]:
    found = [*_of_the_grid(request), *_of_the_valuation(request), *_of_the_sensitivities(request)]
    return found + [
        JobWarning(
            "unresolved_quantile",
            f"Under {MIN_TAIL_PATHS} paths lie beyond the PFE at {level:g}, too few to resolve it.",
        )
        for level in request.pfe_levels
        if paths * (1.0 - level) < MIN_TAIL_PATHS
    ]


def _of_the_grid(request: CvaRequest) -> list[JobWarning]:
    found, times, collateral = [], request.times, request.collateral
    if times[-1] < _COVERED_SHARE * request.last_payment:
        found.append(
            JobWarning(
                "grid_ends_early",
                f"The grid stops at {times[-1]:g} years, well before the last maturity, "
                f"{request.last_payment:g}. A default after it is not counted.",
            )
        )
    if not ((times > 0) & (times <= _ABOUT_A_YEAR)).any():
        found.append(
            JobWarning(
                "no_date_in_first_year",
                "No date of the grid lies in the first year, so epe and effective_epe are not that "
                "year's averages.",
            )
        )
    if collateral and collateral.margin_period:
        payments = [p.product.payment_times(request.model) for p in request.pricer.positions]
        dates = np.unique(np.concatenate(payments))
        by_call, by_close_out = (
            np.searchsorted(dates, ends + SAME_TIME)
            for ends in (collateral.call_times(times), times)
        )
        if (by_close_out > by_call).any():
            found.append(
                JobWarning(
                    "payment_in_margin_period",
                    "A payment falls in a margin period. It is taken as made while the collateral "
                    "stands still, and the spike that follows counts for its whole period of the "
                    "grid.",
                )
            )
    return found


def _of_the_valuation(request: CvaRequest) -> list[JobWarning]:
    found = []
    if request.regressed:
        where = (
            "every figure" if request.collateral else "the PFE, and a far smaller one to the means"
        )
        found.append(
            JobWarning(
                "regression_bias",
                f"Future values by regression add a bias to {where}. It is not in the intervals; "
                "diagnostics.valuations names the trades.",
            )
        )
    if "nested" in request.exposure.netted.methods.values():
        found.append(
            JobWarning(
                "nested_bias",
                "Nested simulation adds a bias, upward and of order one over inner_paths, that is "
                "not in the intervals.",
            )
        )
    return found


def _of_the_sensitivities(request: CvaRequest) -> list[JobWarning]:
    if not request.sensitivities:
        return []
    found = missing_sensitivity_warnings(request.model, "sensitivities.model")
    if request.pricer.agreement.defaults.has_unreachable_start:
        found.append(
            JobWarning(
                "unreliable_sensitivity",
                "The counterparty's hazard starts at 0, so under wrong-way risk a first default "
                "would come in a market that no path reaches. The sensitivity to it cannot be "
                "trusted.",
            )
        )
    if request.differences:
        found.append(
            JobWarning(
                "bumped_sensitivities",
                "A value here has no closed form, or jumps, so the sensitivities to the model are "
                "differences over 1% shifts on common random numbers. Each shift has its own fits, "
                "whose noise is not in the intervals.",
            )
        )
    return found
