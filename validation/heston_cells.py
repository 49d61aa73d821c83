"""Calibration set-ups under Heston's model, whose controls have the continuous model's means.

The truths come from QuantLib's formulas, and for an arithmetic average from a simulation that
shares no code with the library's.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import QuantLib as ql

from validation.cell import Cell, Json

HESTON: Json = {"type": "heston", "spot": 100, "rate": 0.02, "v0": 0.04, "kappa": 1.5}
HESTON |= {"theta": 0.04, "xi": 0.6, "rho": -0.7}
_YEAR = 360  # days, so that a month is a whole number of them
_SIGNS = {"call": ql.Option.Call, "put": ql.Option.Put}
_STEPS_A_MONTH, _REFERENCE_PATHS, _ASIAN_ACCURACY = 16, 2**19, 5e-5
_SEEDS = 400


def _process(model: Json) -> ql.HestonProcess:
    today = ql.Settings.instance().evaluationDate
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360()))
        for rate in (model["rate"], model.get("dividend_yield", 0.0))
    ]
    numbers = (model[name] for name in ("v0", "kappa", "theta", "xi", "rho"))
    return ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(model["spot"])), *numbers)


def _date(years: float) -> ql.Date:
    return ql.Settings.instance().evaluationDate + round(_YEAR * years)


def european(model: Json, option: str, strike: float, maturity: float) -> float:
    """A call or a put."""
    payoff = ql.PlainVanillaPayoff(_SIGNS[option], strike)
    held = ql.VanillaOption(payoff, ql.EuropeanExercise(_date(maturity)))
    held.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(_process(model)), 1e-12, 10**6))
    return float(held.NPV())


def digital_call(model: Json, strike: float, maturity: float) -> float:
    """The call's slope in its strike."""
    below, above = (european(model, "call", strike + side, maturity) for side in (-0.01, 0.01))
    return (below - above) / 0.02


def geometric_asian(model: Json, option: str, strike: float, times: Sequence[float]) -> float:
    """Kim, Kim, Kim and Wee's formula, paid on the last fixing."""
    dates, payoff = [_date(time) for time in times], ql.PlainVanillaPayoff(_SIGNS[option], strike)
    held = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric, 1.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(_process(model), 400.0)
    held.setPricingEngine(engine)
    return float(held.NPV())


def monthly_asian_call(model: Json, strike: float, paths: int) -> tuple[float, float]:
    """A year's call on the arithmetic average, and its standard error: Euler's steps, with the
    geometric call and the average itself as controls."""
    random, step = np.random.default_rng(0), 1 / (12 * _STEPS_A_MONTH)
    v0, kappa, theta, xi, rho = (model[name] for name in ("v0", "kappa", "theta", "xi", "rho"))
    logs, variance = np.full(paths, np.log(model["spot"])), np.full(paths, float(v0))
    arithmetic, geometric = np.zeros(paths), np.ones(paths)
    for _ in range(12):
        for _ in range(_STEPS_A_MONTH):
            integral = step * np.maximum(variance, 0.0)
            first, second = np.sqrt(integral) * random.standard_normal((2, paths))
            variance += kappa * (theta * step - integral) + xi * first
            logs += model["rate"] * step - 0.5 * integral + rho * first
            logs += (1 - rho**2) ** 0.5 * second
        arithmetic += np.exp(logs) / 12
        geometric *= np.exp(logs / 12)
    times, discount = np.arange(1, 13) / 12, np.exp(-model["rate"])
    payoff, control = (discount * np.maximum(a - strike, 0.0) for a in (arithmetic, geometric))
    control -= geometric_asian(model, "call", strike, times.tolist())
    forward = arithmetic - model["spot"] * np.exp(model["rate"] * times).mean()
    regressors = np.column_stack([np.ones(paths), control, forward])
    fit, squares = np.linalg.lstsq(regressors, payoff)[:2]
    return float(fit[0]), float(squares[0] ** 0.5 / paths)


def heston_cells() -> Iterator[Cell]:
    """Europeans given the variance's path, and an Asian beside its geometric twin."""
    call = {"type": "vanilla", "option": "call", "strike": 100, "maturity": 1}
    far_put = call | {"option": "put", "strike": 70}
    asian = call | {"type": "asian", "fixings": 12}
    cases = {
        "call": (call, european(HESTON, "call", 100, 1), 1e-9),
        "far put": (far_put, european(HESTON, "put", 70, 1), 1e-9),
        "digital": (call | {"type": "digital"}, digital_call(HESTON, 100, 1), 1e-6),
        "asian": (asian, monthly_asian_call(HESTON, 100, _REFERENCE_PATHS)[0], _ASIAN_ACCURACY),
    }
    for name, (product, truth, accuracy) in cases.items():
        techniques = ["sobol", "control_variates", *["conditional"] * (name != "asian")]
        sizes = {
            "4,096 paths": {"paths": 4096, "variance_reduction": techniques},
            "a target": {"target": {"std_error": 0.003 * (0.01 if name == "digital" else 1)}},
        }
        for size, simulation in sizes.items():
            request = {"model": HESTON, "product": product, "simulation": simulation}
            label = f"heston {name}, controlled, {size}"
            yield Cell(
                label, "price", request, ("price",), truth, False, accuracy, _SEEDS, "schemes"
            )
