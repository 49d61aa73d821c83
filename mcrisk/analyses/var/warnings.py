"""Warnings of what a VaR's intervals leave out."""

from collections.abc import Iterator

import numpy as np

from mcrisk.analyses.var.exposure import PositionExposure
from mcrisk.analyses.var.factors import CopulaFactors, EllipticalFactors
from mcrisk.analyses.var.markets import DEFAULT_MAX_LOG_RETURN, HistoryMarket
from mcrisk.analyses.var.misfit import misfit_warnings
from mcrisk.analyses.var.request import VarRequest, VarResult
from mcrisk.analyses.var.risk_model import RiskModel
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.risk_measures import MIN_TAIL_PATHS
from mcrisk.schema.warning import JobWarning

_NEGLIGIBLE_SHARE = 1e-3
"""An effect below this share of a figure is not warned of, however small its standard error."""
_LARGE_SCORES = np.linspace(2.0, 9.0, 29)
"""The edges of the cells, in normal scores, over which one asset's large moves are integrated."""
_LARGEST_RETURN = 50.0
"""In that integral, where returns have no cap: its exponential is still finite."""


def market_warnings(
    model: RiskModel, request: VarRequest, result: VarResult, highest: float
) -> list[JobWarning]:
    """All the warnings that come from the market. `highest` is the largest loss on any path."""
    return [
        *model.warnings,
        *_misfit(model, request, result),
        *_short_history(model, request),
        *_capped_returns(model, request, result),
        *_unreached_loss(model, request, result, highest),
    ]


def _matters(effect: float, figure: Estimate) -> bool:
    return effect > max(figure.std_error, _NEGLIGIBLE_SHARE * abs(figure.value))


def _misfit(model: RiskModel, request: VarRequest, result: VarResult) -> Iterator[JobWarning]:
    market = request.market
    if model.copula and isinstance(market, HistoryMarket):
        yield from misfit_warnings(
            model.spread_ratio, model.copula.days, market.copula, market.marginals, result.var[0]
        )


def _short_history(model: RiskModel, request: VarRequest) -> Iterator[JobWarning]:
    """Where returns come from the history's own days, and too few of them lie in a tail."""
    if model.returns is None:
        return
    days, horizon = model.returns.shape[1], request.horizon_days
    for place, level in enumerate(request.levels):
        if days * horizon * (1.0 - level) < MIN_TAIL_PATHS * (1.0 - _NEGLIGIBLE_SHARE):
            yield JobWarning(
                "short_history",
                f"The history's {days:,} days are too few to resolve the VaR and ES at {level:g}, "
                "since no simulated day is worse than its worst. Upload about "
                f"{MIN_TAIL_PATHS / (horizon * (1.0 - level)):,.0f} days, lower the level, or fit "
                "a student_t copula and marginals.",
                f"es.{place}",
            )


def _capped_returns(
    model: RiskModel, request: VarRequest, result: VarResult
) -> Iterator[JobWarning]:
    """Where log returns beyond their cap are likely enough to move a figure."""
    exposure, factors = model.build(request)
    if isinstance(factors, EllipticalFactors) and factors.cap:
        cap, advice = (
            factors.cap,
            'Raise max_log_return, or use "linear" shocks, which need no cap.',
        )
        tails = [(scale, factors.degrees_of_freedom) for scale in factors.scales]
        days = 1.0
    elif isinstance(factors, CopulaFactors) and model.copula:
        cap, advice = DEFAULT_MAX_LOG_RETURN, "Use empirical marginals, which do not reach it."
        tails = [(fit.scale, fit.degrees_of_freedom) for fit in model.copula.marginals]
        days = request.horizon_days
    else:
        return
    from scipy.special import stdtr  # slow to import, and only a simulation needs it

    chances = days * np.array(
        [stdtr(nu, -cap / scale) if nu and scale else 0 for scale, nu in tails]
    )
    # Roughly: a return that passes the cap, on either side, does so by as much again.
    _, slopes, square = exposure.approximation(np.full(len(chances), cap / np.sqrt(3.0)))
    mean_loss = 2.0 * cap * float(chances @ (np.abs(slopes) + cap * np.abs(square.diagonal())))
    effects = [
        (f"es.{place}", mean_loss / (1.0 - level), es)
        for place, (level, es) in enumerate(zip(request.levels, result.es, strict=True))
    ] + [
        (f"tail_probabilities.{place}", float(chances.sum()), probability)
        for place, probability in enumerate(result.tail_probabilities)
    ]
    for figure, effect, estimate in effects:
        if _matters(effect, estimate):
            message = (
                f"Log returns are capped at ±{cap:.3g}, which may move {figure} by about "
                f"{effect:.2g}, more than its error. {advice}"
            )
            yield JobWarning("log_returns_capped", message, figure, effect)
            return


def _unreached_loss(
    model: RiskModel, request: VarRequest, result: VarResult, highest: float
) -> Iterator[JobWarning]:
    """Where losses beyond those of every path could move an ES."""
    exposure, factors = model.build(request)
    if not (isinstance(factors, EllipticalFactors) and isinstance(exposure, PositionExposure)):
        return
    unseen = _mean_excess(exposure, factors, highest)
    for place, (level, es) in enumerate(zip(request.levels, result.es, strict=True)):
        if _matters(added := unseen / (1.0 - level), es):
            message = (
                "A move in one asset that no path reached would lose more than any path did, as "
                f"options sold far out of the money do. It could add about {added:.3g} to the ES "
                f"at {level:g}, which is not in the interval. Use more paths."
            )
            yield JobWarning("unreached_loss", message, f"es.{place}", added)
            return


def _mean_excess(exposure: PositionExposure, factors: EllipticalFactors, highest: float) -> float:
    """E[(loss − highest)⁺], by quadrature over a large move in each asset while the rest stay."""
    from scipy.special import ndtr, stdtrit

    nu, cap = factors.degrees_of_freedom, factors.cap or _LARGEST_RETURN
    middles = 0.5 * (_LARGE_SCORES[1:] + _LARGE_SCORES[:-1])
    moves = -stdtrit(nu, ndtr(-middles)) if nu else middles
    unmoved, excess = exposure.by_asset(0.0 * factors.scales), 0.0
    for move, probability in zip(moves, -np.diff(ndtr(-_LARGE_SCORES)), strict=True):
        for side in (-1.0, 1.0):
            losses = exposure.by_asset((side * move * factors.scales).clip(-cap, cap))
            excess += (
                probability * np.maximum(losses - unmoved + unmoved.sum() - highest, 0.0).sum()
            )
    return float(excess)
