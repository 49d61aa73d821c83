"""An ordinary example of each model, and values for them that owe nothing to the library."""

import numpy as np
import QuantLib as ql
from scipy import stats

from validation.finite_differences import hyperbolic_bond

RATE, YIELD = 0.04, 0.01
TODAY = ql.Date(15, 1, 2025)
SURFACE = {
    "times": [0.25, 1.5],
    "levels": [60, 100, 140],
    "volatilities": [[0.4, 0.25, 0.2], [0.32, 0.22, 0.2]],
}
_CARRY = {"spot": 100, "rate": RATE, "dividend_yield": YIELD}
_REVERTING = {"r0": 0.03, "kappa": 0.4, "theta": 0.05}
_FIELDS = {
    "heston": _CARRY | {"v0": 0.05, "kappa": 1.5, "theta": 0.06, "xi": 0.5, "rho": -0.7},
    "cev": _CARRY | {"sigma": 2.5, "beta": 0.5},
    "local_volatility": _CARRY | {"surface": SURFACE},
    "sabr": {"forward": 100, "alpha": 2.5, "beta": 0.5, "nu": 0.4, "rho": -0.3, "rate": RATE},
    "vasicek": _REVERTING | {"sigma": 0.02},
    "cir": _REVERTING | {"sigma": 0.12},
    "hyperbolic": _REVERTING | {"sigma": 0.03, "scale": 0.02},
    "hull_white": {
        "rate": {"times": [1, 4, 10], "zero_rates": [0.02, 0.035, 0.04]},
        "mean_reversion": 0.1,
        "sigma": 0.012,
    },
    "lmm": {
        "accrual": 0.5,
        "forwards": np.linspace(0.03, 0.05, 12).tolist(),
        "volatilities": 0.25,
        "correlation_decay": 0.1,
        "factors": 3,
    },
}
EQUITY_MODELS = ["heston", "cev", "local_volatility", "sabr"]
CURVE_MODELS = ["vasicek", "cir", "hull_white", "lmm"]
GENERAL_SCHEMES = ["euler", "milstein", "weak_order_2"]


def model(kind, **fields):
    return {"type": kind} | _FIELDS[kind] | fields


def bond(maturity):
    return {"type": "zero_coupon_bond", "maturity": maturity}


def black(sign, forward, strike, variance):
    """Undiscounted."""
    kind = ql.Option.Call if sign > 0 else ql.Option.Put
    return ql.blackFormula(kind, strike, forward, variance**0.5)


def _flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual360()))


def _call(engine, strike, maturity):
    ql.Settings.instance().evaluationDate = TODAY
    exercise = ql.EuropeanExercise(TODAY + round(360 * maturity))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def _heston(m):
    spot = ql.QuoteHandle(ql.SimpleQuote(m["spot"]))
    numbers = max(m["v0"], 1e-10), max(m["kappa"], 1e-8), m["theta"], m["xi"], 0.999999 * m["rho"]
    process = ql.HestonProcess(_flat(m["rate"]), _flat(m["dividend_yield"]), spot, *numbers)
    return ql.HestonModel(process)


def heston_call(m, strike, maturity):
    return _call(ql.AnalyticHestonEngine(_heston(m), 1e-8, 10**6), strike, maturity)


def sabr_call(m, strike, maturity):
    """By finite differences, good to about 0.05%."""
    shift = m.get("shift", 0.0)
    numbers = m["forward"] + shift, m["alpha"], m["beta"], m["nu"], m["rho"]
    engine = ql.FdSabrVanillaEngine(*numbers, _flat(m["rate"]), 40, 400, 40)
    return _call(engine, strike + shift, maturity)


def cev_call(m, strike, maturity):
    """Schroder (1989)."""
    gap, carry = 1.0 - m["beta"], m["rate"] - m["dividend_yield"]
    forward = m["spot"] * np.exp(carry * maturity)
    unit = (m["sigma"] * gap) ** 2 * np.expm1(2 * carry * gap * maturity) / (2 * carry * gap)
    low, high = strike ** (2 * gap) / unit, forward ** (2 * gap) / unit
    value = forward * stats.ncx2.sf(low, 2 + 1 / gap, high)
    return np.exp(-m["rate"] * maturity) * (value - strike * stats.ncx2.cdf(high, 1 / gap, low))


def short_rate_model(m):
    """QuantLib's, with today's short rate."""
    if m["type"] == "vasicek":
        return ql.Vasicek(m["r0"], m["kappa"], m["theta"], m["sigma"]), m["r0"]
    curve = ql.YieldTermStructureHandle(
        ql.DiscountCurve(
            [TODAY + 360 * year for year in range(41)],
            [discount(m, year) for year in range(41)],
            ql.Actual360(),
        )
    )
    return ql.HullWhite(curve, m["mean_reversion"] or 1e-9, m["sigma"]), None


def cir_bond(m, rate, term):
    kappa, square = m["kappa"], m["sigma"] ** 2
    root = np.sqrt(kappa**2 + 2 * square)
    below = 2 * root + (kappa + root) * np.expm1(root * term)
    level = (2 * root * np.exp((kappa + root) * term / 2) / below) ** (
        2 * kappa * m["theta"] / square
    )
    return level * np.exp(-2 * np.expm1(root * term) / below * rate)


def discount(m, time):
    match m["type"]:
        case "vasicek" if m["kappa"] == 0:
            return np.exp(-m["r0"] * time + m["sigma"] ** 2 * time**3 / 6)
        case "vasicek":
            return short_rate_model(m)[0].discountBond(0.0, time, m["r0"])
        case "cir":
            return cir_bond(m, m["r0"], time)
        case "hyperbolic":
            return hyperbolic_bond(m, time)
        case "lmm":
            forwards = np.array(m["forwards"][: round(time / m["accrual"])])
            return 1.0 / np.prod(1.0 + m["accrual"] * forwards)
    times = np.r_[0.0, m["rate"]["times"]]
    logs = times * np.r_[0.0, m["rate"]["zero_rates"]]
    last_forward = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
    return np.exp(-np.interp(time, times, logs) - last_forward * max(time - times[-1], 0.0))
