"""Reference values for options with early exercise, and ordinary requests that they answer.

The reference solves the Black–Scholes equation by finite differences. It shares no code with the
library, and `tests/valuation/exercise/test_reference.py` checks it against QuantLib.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Json = dict[str, Any]
Floats = NDArray[np.float64]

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
