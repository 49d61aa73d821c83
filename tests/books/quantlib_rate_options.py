"""Caps and swaptions on QuantLib's coupons, curves and volatility matrix, with none of mcrisk's
code. A Bermudan is valued by backward quadrature."""

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

from tests.books.quantlib_book import ACT_365, INDICES, OVERNIGHT, day
from tests.books.samples import market

EXPIRIES, TENORS = ["3M", "1Y", "3Y", "10Y"], ["1Y", "5Y", "20Y"]
_STATES = np.linspace(-8.0, 8.0, 801)
"""In standard deviations. The trapezoid rule's error at the exercise boundary is then about 2e-5
of a price."""


def option_market(**options):
    """The sample market, with a matrix of normal volatilities for each index."""
    made = market(tenors=["6M", "2Y", "5Y", "10Y", "30Y"], **options)
    for number, index in enumerate(INDICES):
        for row, expiry in enumerate(EXPIRIES):
            for column, tenor in enumerate(TENORS):
                basis_points = 60 + 4 * number + (0, 7, 11, 4)[row] - (3 + row) * column
                made["quotes"][f"vol/{index}/{expiry}/{tenor}"] = basis_points / 1e4
    return made


def _years(peer, date):
    return ACT_365.yearFraction(peer.today, date)


def volatility(peer, index, expiry, start, end):
    times = [_years(peer, peer.today + ql.Period(tenor)) for tenor in EXPIRIES]
    tenors = [float(tenor[:-1]) for tenor in TENORS]
    rows = [[peer.quotes[f"vol/{index}/{e}/{t}"].value() for t in TENORS] for e in EXPIRIES]
    tenor = round((end - start) / 365.25 * 12) / 12
    place = (
        np.clip(tenor, tenors[0], tenors[-1]),
        np.clip(_years(peer, expiry), times[0], times[-1]),
    )
    return ql.BilinearInterpolation(tenors, times, ql.Matrix(rows))(*place)


def cap(peer, trade):
    index, is_overnight = trade["index"], trade["index"] in OVERNIGHT.values()
    period = "3M" if is_overnight else index[-2:]
    _, leg = peer.swap_legs(trade | {"fixed_rate": 0.0, "fixed_frequency": period})
    kind, value = ql.Option.Call if trade["option"] == "call" else ql.Option.Put, 0.0
    for coupon in map(ql.as_floating_rate_coupon, leg):
        if coupon.date() <= peer.today:
            continue
        start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
        expiry = start if is_overnight else coupon.fixingDate()
        time = max(_years(peer, expiry), 0.0)
        if is_overnight:
            # A day's rate moves with the share of the period that is still to come.
            unfixed = max(start, peer.indices[index].fixingCalendar().adjust(peer.today))
            days = np.arange(0, (end - unfixed) * 100) / 100
            time += (((days + 0.005) / (end - start)) ** 2).sum() / 36500
        deviation = volatility(peer, index, expiry, start, end) * time**0.5
        rate = ql.bachelierBlackFormula(kind, trade["strike"], coupon.rate(), deviation)
        paid = rate * coupon.nominal() * coupon.accrualPeriod()
        value += peer.npv([ql.SimpleCashFlow(paid, coupon.date())], index[:3])
    return value


def _spot(peer, index, date):
    calendar = peer.indices[index].fixingCalendar()
    date = date if index in OVERNIGHT.values() else calendar.adjust(date)
    return calendar.advance(date, INDICES[index][1], ql.Days)


def _entered(peer, trade, exercise):
    """The fixed and the floating coupons that start on or after the exercise."""
    first = min(np.atleast_1d(trade["exercise"]))
    legs = peer.swap_legs({"start": _spot(peer, trade["index"], day(str(first))).ISO()} | trade)
    return [[c for c in leg if ql.as_coupon(c).accrualStartDate() >= exercise] for leg in legs]


def european(peer, trade):
    exercise, currency = day(trade["exercise"]), trade["index"][:3]
    if exercise < peer.today:
        return 0.0
    fixed, floating = _entered(peer, trade, exercise)
    annuity = peer.npv(fixed, currency) / trade["fixed_rate"]
    span = ql.CashFlows.startDate(floating), ql.as_coupon(fixed[-1]).accrualEndDate()
    span = min(span[0], ql.CashFlows.startDate(fixed)), span[1]
    deviation = volatility(peer, trade["index"], exercise, *span) * _years(peer, exercise) ** 0.5
    kind = ql.Option.Call if trade["side"] == "payer" else ql.Option.Put
    forward = peer.npv(floating, currency) / annuity
    return ql.bachelierBlackFormula(kind, trade["fixed_rate"], forward, deviation, annuity)


def _deflated_swap(peer, trade, exercise, kappa):
    """A function of the state and its variance, in the linear Gauss–Markov form of Hull–White."""
    currency, rows = trade["index"][:3], []

    def h(date):
        return -np.expm1(-kappa * _years(peer, date)) / kappa

    fixed, floating = _entered(peer, trade, exercise)
    rows += [(-peer.npv([coupon], currency), h(coupon.date())) for coupon in fixed]
    for coupon in map(ql.as_floating_rate_coupon, floating):
        paid = coupon.date()
        known = coupon.nominal() * (coupon.spread() * coupon.accrualPeriod() - 1.0)
        known = peer.npv([ql.SimpleCashFlow(known, paid)], currency)
        grown = h(coupon.accrualStartDate()) - h(coupon.accrualEndDate()) + h(paid)
        rows += [(known, h(paid)), (peer.npv([coupon], currency) - known, grown)]
    values, slopes = np.array(rows).T
    values *= 1.0 if trade["side"] == "payer" else -1.0
    return lambda x, variance: np.exp(-np.outer(x, slopes) - 0.5 * variance * slopes**2) @ values


def _fitted_variance(peer, trade, exercise, kappa):
    """The state's variance that reprices the at-the-money swaption which ends with the trade."""
    index, currency = trade["index"], trade["index"][:3]
    standard = {"index": index, "side": "payer", "notional": 1.0, "fixed_rate": 1.0}
    standard |= {"exercise": exercise.ISO(), "maturity": trade["maturity"]}
    fixed, floating = (peer.npv(leg, currency) for leg in _entered(peer, standard, exercise))
    standard["fixed_rate"] = floating / fixed
    swap, price = _deflated_swap(peer, standard, exercise, kappa), european(peer, standard)
    z = np.linspace(-8.0, 8.0, 8001)
    weights = np.exp(-0.5 * z * z) / np.exp(-0.5 * z * z).sum()
    return brentq(lambda v: weights @ swap(z * v**0.5, v).clip(0) - price, 1e-9, 0.05, xtol=1e-16)


def bermudan(peer, trade, mean_reversion=0.03, sigma=None):
    """The trade's maturity must be a date."""
    kappa, later = mean_reversion, None
    for exercise in [d for d in map(day, trade["exercise"]) if d >= peer.today][::-1]:
        if sigma is None and exercise > peer.today:
            variance = _fitted_variance(peer, trade, exercise, kappa)
        else:
            variance = (
                (sigma or 0) ** 2 * np.expm1(2 * kappa * _years(peer, exercise)) / (2 * kappa)
            )
        x = _STATES * variance**0.5
        waiting = _expected(x, variance, *later) if later else 0.0
        later = (
            np.maximum(_deflated_swap(peer, trade, exercise, kappa)(x, variance), waiting),
            variance,
        )
    return _expected(np.zeros(1), 0.0, *later)[0] if later[1] else later[0][0]


def _expected(x, variance, values, later_variance):
    moves = _STATES * later_variance**0.5 - x[:, None]
    weights = np.exp(-0.5 * moves**2 / (later_variance - variance))
    return weights @ values / weights.sum(axis=1)
