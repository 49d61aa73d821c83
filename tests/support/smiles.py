"""Volatilities with no arbitrage, from models that are computed here or by QuantLib.

A smile is a function from a time and an array of k = ln(K/F) to Black volatilities.
"""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import poisson

from tests.support.option_markets import forward

DAYS = (30, 91, 182, 365, 730)
DEVIATIONS = np.linspace(-2.5, 1.75, 9)


def black(k, deviation, level=1.0):
    """The option out of the money at a forward of 1, on a price whose mean is `level`."""
    side, d1 = np.where(k < 0, -1, 1), (np.log(level) - k) / deviation + deviation / 2
    return side * (level * ndtr(side * d1) - np.exp(k) * ndtr(side * (d1 - deviation)))


def implied(time, k, prices):
    def one(k, price):
        return brentq(lambda s: black(k, s) - price, 1e-4, 10, xtol=1e-14)

    return np.array(list(map(one, k, prices))) / time**0.5


def flat(volatility):
    return lambda time, k: np.full(len(k), volatility)


def ssvi(volatility=0.2, rho=-0.7, eta=1.0):
    """Gatheral and Jacquier's (2014), which has no arbitrage if eta·(1 + |rho|) ≤ 2."""

    def smile(time, k):
        theta = volatility**2 * time
        x = k * eta / np.sqrt(theta * (1 + theta))
        return volatility * np.sqrt((1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / 2)

    return smile


def merton(volatility, jump_intensity, jump_mean, jump_std):
    def smile(time, k):
        counts, growth = np.arange(80)[:, None], jump_mean + jump_std**2 / 2
        levels = np.exp(counts * growth - jump_intensity * time * np.expm1(growth))
        prices = black(k, np.sqrt(volatility**2 * time + counts * jump_std**2), levels)
        return implied(time, k, (poisson.pmf(counts, jump_intensity * time) * prices).sum(axis=0))

    return smile


def two_outcomes(volatility, jump):
    """The price first jumps up or down, as on an announcement. The smile is a frown."""

    def smile(time, k):
        prices = [black(k, volatility * time**0.5, 1 + move) for move in (jump, -jump)]
        return implied(time, k, np.mean(prices, axis=0))

    return smile


def heston(v0, kappa, theta, xi, rho):
    def smile(time, k):
        today = ql.Settings.instance().evaluationDate
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
        process = ql.HestonProcess(curve, curve, ql.makeQuoteHandle(1), v0, kappa, theta, xi, rho)
        engine, prices = ql.AnalyticHestonEngine(ql.HestonModel(process), 192), []
        for x in k:
            payoff = ql.PlainVanillaPayoff(ql.Option.Put if x < 0 else ql.Option.Call, np.exp(x))
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * time)))
            option.setPricingEngine(engine)
            prices.append(option.NPV())
        return implied(time, k, prices)

    return smile


def strikes_of(smile, time, deviations):
    return forward(time) * np.exp(np.multiply(deviations, smile(time, np.zeros(1)) * time**0.5))


def quotes_of(smile, days=DAYS, deviations=DEVIATIONS, strikes=None):
    """At these strikes, or at so many standard deviations from each forward."""
    quotes = {}
    for count in days:
        time = count / 365
        own = strikes_of(smile, time, deviations).round(4) if strikes is None else strikes
        volatilities = smile(time, np.log(own / forward(time))).tolist()
        quotes |= {f"vol/X/{count}D/{K:.10g}": v for K, v in zip(own, volatilities, strict=True)}
    return quotes
