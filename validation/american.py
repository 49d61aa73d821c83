"""Reference values for options with early exercise, and ordinary requests that they answer.

Under Black–Scholes the reference is a finite-difference solver that shares no code with the
library; `tests/valuation/exercise/test_reference.py` checks it against QuantLib. Under Heston, and
for two assets, it is QuantLib's.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np
import QuantLib as ql
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from validation.cell import Cell, Json, cells_of
from validation.references import black

Floats = NDArray[np.float64]

GREEKS = ("delta", "gamma", "vega", "rho", "theta")

_DAYS = 360
"""In QuantLib's year here. Its maturities are whole days."""
_PRICE_NODES = 1201
_TIME_STEPS = 400
_MIN_STEPS = 48
"""Between two dividends or Bermudan dates."""
_BUMP = 0.01
"""Of each input, for a Greek. Smaller ones would see the boundary cross single nodes."""
_GRID_DEVIATIONS = 6.0
"""The grid reaches this many standard deviations beyond the spot and the forward."""


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _roll_back(values: Floats, floor: Floats, operator: Floats, steps: Floats) -> None:
    """Implicit Euler steps that keep `values` above `floor`, by Ikonen and Toivanen's splitting.

    `operator` holds the three diagonals of the Black–Scholes operator.
    """
    nodes = len(values)
    multiplier, ratios, solution = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes)
    for step in steps:
        for i in range(nodes):
            below = -step * operator[0, i]
            pivot = 1.0 / (1.0 - step * operator[1, i] - below * ratios[i - 1])
            ratios[i] = -step * operator[2, i] * pivot
            solution[i] = (values[i] + step * multiplier[i] - below * solution[i - 1]) * pivot
        for i in range(nodes - 2, -1, -1):
            solution[i] -= ratios[i] * solution[i + 1]
        for i in range(nodes):
            values[i] = max(solution[i] - step * multiplier[i], floor[i])
            multiplier[i] = max(multiplier[i] + (floor[i] - solution[i]) / step, 0.0)


def _price_grid(model: Json, maturity: float) -> Floats:
    """Prices that are densest at the spot, which is the middle one."""
    volatility, spot = model["volatility"], model["spot"]
    drift = abs(model["rate"] - model.get("dividend_yield", 0.0)) + 0.5 * volatility**2
    paid = sum(dividend["amount"] for dividend in model.get("dividends", [])) / spot
    deviation = volatility * math.sqrt(maturity)
    reach = _GRID_DEVIATIONS * deviation + drift * maturity + 2.0 * paid
    core = 0.5 * min(deviation, volatility**2 / drift)
    spread = np.linspace(-1.0, 1.0, _PRICE_NODES) * math.asinh(reach / core)
    return np.asarray(spot * np.exp(core * np.sinh(spread)))


def _operator(model: Json, prices: Floats) -> Floats:
    """The diagonals of ½σ²S²·V″ + (r − q)·S·V′ − r·V. At the grid's ends V is taken as linear."""
    down, up = np.diff(prices)[:-1], np.diff(prices)[1:]
    variance = (model["volatility"] * prices[1:-1]) ** 2
    drift = (model["rate"] - model.get("dividend_yield", 0.0)) * prices
    operator = np.zeros((3, len(prices)))
    operator[0, 1:-1] = (variance - drift[1:-1] * up) / (down * (down + up))
    operator[2, 1:-1] = (variance + drift[1:-1] * down) / (up * (down + up))
    operator[2, 0], operator[0, -1] = drift[0] / down[0], -drift[-1] / up[-1]
    operator[1] = -operator[0] - operator[2] - model["rate"]
    return operator


def _exercise_times(product: Json) -> Sequence[float]:
    exercise, maturity = product["exercise"], product["maturity"]
    if isinstance(exercise, int):
        return [maturity * ((i + 1) / exercise) for i in range(exercise)]
    return [] if isinstance(exercise, str) else list(exercise)


def _solve(model: Json, product: Json, prices: Floats, refinement: int) -> Floats:
    """Today's value at each price."""
    maturity, is_american = product["maturity"], product["exercise"] == "american"
    sign = 1.0 if product["option"] == "call" else -1.0
    payoff = np.maximum(sign * (prices - product["strike"]), 0.0)
    floor = payoff if is_american else np.full(len(prices), -np.inf)
    dividends = {d["time"]: d["amount"] for d in model.get("dividends", []) if d["time"] < maturity}
    exercise_times = set(_exercise_times(product))
    events = sorted({0.0, maturity, *dividends, *exercise_times})
    values, operator = payoff.copy(), _operator(model, prices)
    for start, end in zip(events[-2::-1], events[:0:-1], strict=True):
        count = refinement * max(_TIME_STEPS // (len(events) - 1), _MIN_STEPS)
        # Short steps follow each event, which leaves a kink.
        steps = np.diff(np.linspace(0.0, 1.0, count + 1) ** 1.5) * (end - start)
        _roll_back(values, floor, operator, steps)
        if start in exercise_times:
            values = np.maximum(values, payoff)
        if start in dividends:
            after = np.maximum(prices - dividends[start], prices[0])
            values = np.maximum(CubicSpline(prices, values)(after), floor)
    return values


def _today(model: Json, product: Json, prices: Floats) -> Floats:
    """`_solve`, with the time steps' first-order error extrapolated away."""
    return 2.0 * _solve(model, product, prices, 2) - _solve(model, product, prices, 1)


def reference_price(model: Json, product: Json) -> float:
    """A European, Bermudan or American `vanilla` under `black_scholes` with flat curves."""
    return float(_today(model, product, _price_grid(model, product["maturity"]))[_PRICE_NODES // 2])


def _later(model: Json, product: Json, elapsed: float) -> tuple[Json, Json]:
    """The same model and contract after some time has passed."""
    dividends = [d | {"time": d["time"] - elapsed} for d in model.get("dividends", [])]
    exercise = [time - elapsed for time in _exercise_times(product)] or product["exercise"]
    changes = {"maturity": product["maturity"] - elapsed, "exercise": exercise}
    return model | {"dividends": dividends}, product | changes


def reference_greeks(model: Json, product: Json) -> dict[str, float]:
    """The same option's price, delta, gamma, vega, rho and theta, by central differences."""
    prices, middle = _price_grid(model, product["maturity"]), _PRICE_NODES // 2
    values, near = _today(model, product, prices), slice(middle - 3, middle + 4)
    half_gamma, delta = np.polyfit(prices[near] - model["spot"], values[near], 3)[1:3]

    def slope(bumped: Callable[[float], tuple[Json, Json]], bump: float) -> float:
        up, down = (_today(*bumped(side * bump), prices)[middle] for side in (1.0, -1.0))
        return float(up - down) / (2.0 * bump)

    def moved(field: str) -> Callable[[float], tuple[Json, Json]]:
        return lambda bump: (model | {field: model[field] + bump}, product)

    events = [product["maturity"], *_exercise_times(product)]
    first_event = min(events + [dividend["time"] for dividend in model.get("dividends", [])])
    return {
        "price": float(values[middle]),
        "delta": float(delta),
        "gamma": 2.0 * float(half_gamma),
        "vega": slope(moved("volatility"), _BUMP * model["volatility"]),
        "rho": slope(moved("rate"), _BUMP * max(abs(model["rate"]), 0.01)),
        "theta": slope(lambda elapsed: _later(model, product, elapsed), _BUMP * first_event),
    }


def _flat_curve(rate: float) -> Any:
    today = ql.Settings.instance().evaluationDate
    return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual360()))


def _heston_model(model: Json) -> Any:
    numbers = [model[name] for name in ("v0", "kappa", "theta", "xi", "rho")]
    curves = [_flat_curve(model[name]) for name in ("rate", "dividend_yield")]
    return ql.HestonModel(ql.HestonProcess(*curves, ql.makeQuoteHandle(model["spot"]), *numbers))


def _two_factor_engine(model: Json, time_steps: int) -> Any:
    rate, today = _flat_curve(model["rate"]), ql.Settings.instance().evaluationDate
    if model["type"] == "heston":
        return ql.FdHestonVanillaEngine(_heston_model(model), time_steps, 200, 50)
    processes = [
        ql.BlackScholesMertonProcess(
            ql.makeQuoteHandle(spot),
            _flat_curve(carry),
            rate,
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), volatility, ql.Actual360())
            ),
        )
        for spot, volatility, carry in zip(
            model["spots"], model["volatilities"], model["dividend_yields"], strict=True
        )
    ]
    return ql.Fd2dBlackScholesVanillaEngine(*processes, model["correlation"], 130, 130, time_steps)


def two_factor_price(model: Json, product: Json) -> float:
    """An American `vanilla` under `heston`, or a `basket` of two assets, by QuantLib's finite
    differences. The time steps' first-order error is extrapolated away."""
    today = ql.Settings.instance().evaluationDate
    exercise = ql.AmericanExercise(today, today + round(_DAYS * product["maturity"]))
    side = ql.Option.Call if product["option"] == "call" else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(side, product["strike"])
    option = (
        ql.BasketOption(ql.AverageBasketPayoff(payoff, ql.Array(product["weights"])), exercise)
        if product["type"] == "basket"
        else ql.VanillaOption(payoff, exercise)
    )
    values = []
    for time_steps in (60, 120):
        option.setPricingEngine(_two_factor_engine(model, time_steps))
        values.append(float(option.NPV()))
    if model["type"] == "heston":  # most of the grid's error is in the European value too
        european = ql.VanillaOption(payoff, ql.EuropeanExercise(exercise.lastDate()))
        for sign, engine in (
            (1.0, ql.AnalyticHestonEngine(_heston_model(model))),
            (-1.0, _two_factor_engine(model, 120)),
        ):
            european.setPricingEngine(engine)
            values = [value + sign * float(european.NPV()) for value in values]
    return 2.0 * values[1] - values[0]


def two_date_swaption(forward: float, volatility: float, strike: float) -> float:
    """Under a flat LMM of independent half-year forwards: a payer swaption to 3 years, with
    half-yearly legs, that is exercised at 2 or 2.5 years.

    With the last bond as numeraire both forwards are lognormal, and waiting is worth a caplet. So
    the value is a double integral of the larger of the swap and Black's formula.
    """
    normals = np.linspace(-8.0, 8.0, 1601)
    weights = np.exp(-0.5 * normals**2) / np.exp(-0.5 * normals**2).sum()
    rates = forward * np.exp(volatility * 2**0.5 * normals - volatility**2)
    caplets = np.array([black(1, rate, strike, 0.5 * volatility**2) for rate in rates])
    swaps = np.outer(rates - strike, 1.0 + 0.5 * rates) + rates - strike
    return float(0.5 * weights @ np.maximum(swaps, caplets) @ weights / (1.0 + 0.5 * forward) ** 6)


def _ordinary_option(random: np.random.Generator) -> tuple[Json, Json]:
    """A listed option's terms: within a deviation of the money, from a month to three years."""
    maturity = float(random.choice([1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0]))
    volatility, rate = random.uniform(0.1, 0.5), random.uniform(0.0, 0.08)
    model: Json = {"type": "black_scholes", "spot": 100.0, "volatility": volatility, "rate": rate}
    income = random.choice(["none", "yield", "cash"])
    model["dividend_yield"] = random.uniform(0.0, 0.06) if income == "yield" else 0.0
    if income == "cash":
        times, amount = (
            np.arange(random.uniform(0.02, 0.25), maturity, 0.25),
            random.uniform(0.2, 1),
        )
        model["dividends"] = [{"time": time, "amount": amount} for time in times.tolist()]
    product = {
        "type": "vanilla",
        "option": "put" if random.random() < 0.65 else "call",
        "strike": 100.0 * math.exp(random.uniform(-1.0, 1.0) * volatility * maturity**0.5),
        "maturity": maturity,
        "exercise": "american" if random.random() < 0.75 else int(random.choice([4, 12, 50])),
    }
    return model, product


def _with_two_factors(random: np.random.Generator, model: Json, product: Json) -> tuple[Json, Json]:
    """The option made American, and put under Heston or on a basket of two assets."""
    volatility, carry, product = model["volatility"], model["dividend_yield"], dict(product)
    product["exercise"] = "american"
    if random.random() < 0.5:
        return {
            "type": "multi_black_scholes",
            "spots": [100.0, 100.0],
            "volatilities": [volatility, random.uniform(0.1, 0.5)],
            "correlation": random.uniform(0.0, 0.8),
            "rate": model["rate"],
            "dividend_yields": [carry, carry],
        }, product | {"type": "basket", "weights": [0.5, 0.5]}
    return {
        "type": "heston",
        "spot": 100.0,
        "v0": volatility**2,
        "kappa": random.uniform(1.0, 3.0),
        "theta": random.uniform(0.03, 0.12),
        "xi": random.uniform(0.2, 0.6),
        "rho": random.uniform(-0.8, -0.2),
        "rate": model["rate"],
        "dividend_yield": carry,
    }, product


def ordinary_cells(count: int, seed: int = 0) -> Iterator[Cell]:
    """The figures of `count` ordinary requests with early exercise, each with its true value.

    Of every eight requests, five are prices under Black–Scholes, two are Greeks under it, and one
    is a price with two factors. None has a `simulation`, which the caller adds.
    """
    for number in range(count):
        random = np.random.default_rng([seed, number])
        model, product = _ordinary_option(random)
        name, request = f"early exercise {number}", {"model": model, "product": product}
        if number % 8 == 7:
            model, product = _with_two_factors(random, model, product)
            truths = {"price": two_factor_price(model, product)}
            yield from cells_of(name, "price", {"model": model, "product": product}, truths)
        elif number % 8 in (2, 5):
            values = reference_greeks(model, product)
            truths = {f"greeks.{greek}": values[greek] for greek in GREEKS}
            yield from cells_of(name, "greeks", request | {"greeks": list(GREEKS)}, truths)
        else:
            yield from cells_of(name, "price", request, {"price": reference_price(model, product)})


def controlled_cells() -> Iterator[Cell]:
    """Prices to a target that rest on Heston's European value, or on a fitted martingale."""
    put = {"type": "vanilla", "option": "put", "strike": 100.0, "maturity": 1.0}
    heston: Json = {"type": "heston", "spot": 100.0, "rate": 0.03, "dividend_yield": 0.0}
    heston |= {"v0": 0.06, "kappa": 3.0, "theta": 0.06, "xi": 0.4, "rho": -0.6}
    one: Json = {"type": "black_scholes", "spot": 100.0, "volatility": 0.25, "rate": 0.05}
    two: Json = {"type": "multi_black_scholes", "spots": [100.0, 50.0], "rate": 0.05}
    two |= {"volatilities": [0.25, 0.4], "correlation": 0.3}
    bermudan, american = put | {"exercise": 6}, put | {"exercise": "american"}
    basket = bermudan | {"type": "basket", "weights": [1.0, 0.0]}
    lmm: Json = {"type": "lmm", "accrual": 0.5, "forwards": [0.04] * 6, "volatilities": 0.25}
    swaption: Json = {"type": "swaption", "side": "payer", "fixed_rate": 0.04, "fixed_per_year": 2}
    swaption |= {"start": 2, "maturity": 3, "exercise": [2, 2.5]}
    for name, model, product, truth in (
        ("Heston's American put", heston, american, two_factor_price(heston, put)),
        ("a Bermudan basket", two, basket, reference_price(one, bermudan)),
        (
            "the LMM's Bermudan",
            lmm | {"correlation_decay": 30.0},
            swaption,
            two_date_swaption(0.04, 0.25, 0.04),
        ),
    ):
        # Under Heston this is the shortest run; the others must be long enough to use a control.
        simulation = {"target": {"relative_error": 1e-3 if model is heston else 3e-4}}
        request = {"model": model, "product": product, "simulation": simulation}
        yield from cells_of(name, "price", request, {"price": truth})
