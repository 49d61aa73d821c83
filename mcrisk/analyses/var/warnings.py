"""Warnings of what a simulated VaR's intervals leave out."""

import numpy as np

from mcrisk.analyses.var.exposure import PositionExposure
from mcrisk.analyses.var.factors import CopulaFactors, EllipticalFactors
from mcrisk.analyses.var.markets import USUAL_CAP
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.schema.warning import JobWarning


def cap_warnings(model: RiskModel, request: VarRequest, result: VarResult) -> list[JobWarning]:
    """Where the returns beyond the cap are likely enough to move a figure by its error."""
    from scipy.stats import t  # slow to import, and only a simulation needs it

    exposure, factors = model.build(request)
    if isinstance(factors, EllipticalFactors) and factors.cap:
        cap = factors.cap
        chances = t.sf(cap / np.maximum(factors.scales, 1e-300), factors.degrees_of_freedom)
    elif isinstance(factors, CopulaFactors) and model.copula:
        cap = USUAL_CAP
        daily = [
            t.sf(cap / fit.scale, fit.degrees_of_freedom) if fit.degrees_of_freedom else 0.0
            for fit in model.copula.marginals
        ]
        chances = request.horizon_days * np.array(daily)
    else:
        return []
    _, slopes, square = exposure.approximation(np.full(len(chances), cap / np.sqrt(3.0)))
    at_stake = float(chances @ (np.abs(slopes) + cap * np.abs(square.diagonal()))) * 2.0 * cap
    moves_es = any(
        at_stake / (1.0 - level) > es.std_error
        for level, es in zip(request.levels, result.es, strict=True)
    )
    if not (moves_es or any(chances.sum() > p.std_error for p in result.tail_probabilities)):
        return []
    return [
        JobWarning(
            "log_returns_capped",
            f"Log returns are capped at ±{cap:.3g}, which moves a figure by more than its "
            "error. Linear shocks need no cap.",
        )
    ]


def reach_warnings(
    model: RiskModel, request: VarRequest, result: VarResult, highest: float
) -> list[JobWarning]:
    """Where losses beyond every path, or beyond every day of a history, could move an ES."""
    exposure, factors = model.build(request)
    if model.returns is not None:
        days = model.returns.shape[1]
        if days * request.horizon_days * (1.0 - max(request.levels)) < MIN_TAIL_PATHS:
            return [
                JobWarning(
                    "short_history",
                    f"No daily return is worse than the worst of the {days:,} days, too few to "
                    "resolve the highest level.",
                )
            ]
    if not (isinstance(factors, EllipticalFactors) and isinstance(exposure, PositionExposure)):
        return []
    unseen = _mean_excess(exposure, factors, highest)
    for level, es in zip(request.levels, result.es, strict=True):
        if (added := unseen / (1.0 - level)) > max(es.std_error, 1e-4 * abs(es.value)):
            return [
                JobWarning(
                    "unreached_loss",
                    "A move in one asset that no path reached would lose more than any path did, "
                    f"as options sold far out of the money do. It could add about {added:.3g} to "
                    f"the ES at {level:g}, which is not in the interval.",
                )
            ]
    return []


def _mean_excess(exposure: PositionExposure, factors: EllipticalFactors, highest: float) -> float:
    """Of the loss over `highest`, by quadrature over a large move in each asset alone."""
    from scipy.stats import norm, t

    nu, cap, edges = factors.degrees_of_freedom, factors.cap or 50.0, np.linspace(2.0, 9.0, 29)
    moves = (t(nu) if nu else norm).isf(norm.sf(0.5 * (edges[1:] + edges[:-1])))
    still, excess = exposure.by_asset(0.0 * factors.scales), 0.0
    for move, chance in zip(moves, -np.diff(norm.sf(edges)), strict=True):
        for side in (-1.0, 1.0):
            losses = exposure.by_asset((side * move * factors.scales).clip(-cap, cap))
            excess += chance * np.maximum(losses - still + still.sum() - highest, 0.0).sum()
    return excess
