"""The same workloads on QuantLib and on plain numba."""

import math

import numba
import numpy as np
import QuantLib as ql
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

_TODAY = ql.Date(4, 1, 2027)
ql.Settings.instance().evaluationDate = _TODAY
_DAY_COUNT = ql.Actual365Fixed()


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, rate, _DAY_COUNT))


def _black_scholes(spot: float, sigma: float, rate: float) -> ql.BlackScholesProcess:
    surface = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), sigma, _DAY_COUNT)
    return ql.BlackScholesProcess(
        ql.makeQuoteHandle(spot), _curve(rate), ql.BlackVolTermStructureHandle(surface)
    )


def quantlib_asian(paths: int, control: bool = False) -> tuple[float, float]:
    """The value and its error. QuantLib fixes on whole days, so the year is rescaled to 320."""
    stretch = 365 / 320
    process = _black_scholes(50, 0.3 * math.sqrt(stretch), 0.05 * stretch)
    dates = [_TODAY + 5 * i for i in range(1, 65)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 50), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            process,
            "pseudorandom",
            brownianBridge=False,
            controlVariate=control,
            requiredSamples=paths,
            seed=1,
        )
    )
    return option.NPV(), option.errorEstimate()


@numba.njit
def numba_asian(generator: np.random.Generator, paths: int) -> float:
    drift, deviation, total = (0.05 - 0.045) / 64, 0.3 / 8, 0.0
    for _ in range(paths):
        price, fixings = 50.0, 0.0
        for _ in range(64):
            price *= math.exp(drift + deviation * generator.standard_normal())
            fixings += price
        total += max(fixings / 64 - 50.0, 0.0)
    return math.exp(-0.05) * total / paths


def quantlib_heston(paths: int) -> tuple[float, float]:
    process = ql.HestonProcess(
        _curve(0.02), _curve(0.0), ql.makeQuoteHandle(100), 0.04, 1.5, 0.04, 0.6, -0.7
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(_TODAY + 365))
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            process, "pseudorandom", timeSteps=64, requiredSamples=paths, seed=1
        )
    )
    return option.NPV(), option.errorEstimate()


def quantlib_bermudan(paths: int) -> tuple[float, float]:
    """The American engine exercises on each of its 50 steps, and fits on its default 2,048
    paths."""
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 40)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(_TODAY, _TODAY + 365))
    process = _black_scholes(36, 0.2, 0.06)
    option.setPricingEngine(
        ql.MCAmericanEngine(process, "pseudorandom", timeSteps=50, requiredSamples=paths, seed=1)
    )
    return option.NPV(), option.errorEstimate()


def numpy_losses(paths: int) -> np.ndarray:
    """`workloads.short_calls`, in blocks that stay in cache."""

    def calls(prices: np.ndarray, time: float) -> np.ndarray:
        deviation = 0.3 * math.sqrt(time)
        high = (np.log(prices / 100) + 0.05 * time) / deviation + 0.5 * deviation
        return prices * ndtr(high) - 100 * math.exp(-0.05 * time) * ndtr(high - deviation)

    generator, horizon = np.random.default_rng(1), 10 / 252
    root = 0.3 * math.sqrt(horizon) * np.linalg.cholesky(0.3 + 0.7 * np.eye(100)).T
    today = calls(np.full(100, 100.0), 0.5)
    with threadpool_limits(1):
        blocks = (
            100 * np.exp(generator.standard_normal((1000, 100)) @ root)
            for _ in range(paths // 1000)
        )
        return np.concatenate(
            [10 * (calls(prices, 0.5 - horizon) - today).sum(axis=1) for prices in blocks]
        )


def numpy_tranche_spreads(request: dict, paths: int) -> np.ndarray:
    """Default times from the copula, losses on the quarterly dates, and mid-period protection."""
    hazards, sizes = np.array([[name["hazard"], name["notional"]] for name in request["names"]]).T
    lows, highs = np.array([list(tranche.values()) for tranche in request["tranches"]]).T
    generator, dates, losses = np.random.default_rng(1), 0.25 * np.arange(1, 21), 0.0
    thresholds, sizes = ndtri(-np.expm1(-5 * hazards)), 0.6 * sizes / sizes.sum()
    for _ in range(paths // 1000):
        latent = 0.3**0.5 * generator.standard_normal(
            (1000, 1)
        ) + 0.7**0.5 * generator.standard_normal((1000, 125))
        path, name = np.nonzero(latent < thresholds)
        quarter = (
            (-4 * np.log1p(-ndtr(latent[path, name])) / hazards[name]).astype(int).clip(max=19)
        )
        pool = (
            np.bincount(20 * path + quarter, sizes[name], 20_000).reshape(1000, 20).cumsum(axis=1)
        )
        losses += (pool - lows[:, None, None]).clip(0, (highs - lows)[:, None, None]).sum(axis=1)
    shares = losses / (paths * (highs - lows)[:, None])
    paid = np.diff(shares, prepend=0) @ np.exp(-0.05 * (dates - 0.125))
    return paid / (0.25 * (1 - shares) @ np.exp(-0.05 * dates) + 0.125 * paid)
