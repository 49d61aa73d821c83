"""The families of random requests that `validation.sweep` runs, each with its known answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from validation import american, references
from validation.cell import Json
from validation.finite_differences import option_value

_SPOT = 100.0


@dataclass(frozen=True)
class Question:
    """A request, and the true values of some of its figures by their dotted paths."""

    kind: str
    request: Json
    truths: dict[str, float]


Family = Callable[[Generator], Question]
ModelDraw = Callable[[Generator], tuple[Json, float]]
"""A random model, and roughly its lognormal volatility."""


def _between(random: Generator, low: float, high: float) -> float:
    """Uniform, to three significant digits."""
    return float(f"{random.uniform(low, high):.3g}")


def _price(model: Json, product: Json, truth: float) -> Question:
    return Question("price", {"model": model, "product": product}, {"price": truth})


# Equity models.


def _carry(random: Generator) -> Json:
    return {"spot": _SPOT, "rate": _between(random, 0, 0.06)}


def _black_scholes(random: Generator) -> tuple[Json, float]:
    volatility = _between(random, 0.1, 0.5)
    return {"type": "black_scholes", "volatility": volatility} | _carry(random), volatility


def _cev(random: Generator, highest: float = 0.4) -> tuple[Json, float]:
    volatility, beta = _between(random, 0.15, highest), _between(random, 0.2, 0.95)
    fields = {"sigma": volatility * _SPOT ** (1 - beta), "beta": beta}
    return {"type": "cev"} | fields | _carry(random), volatility


def _local_volatility(random: Generator) -> tuple[Json, float]:
    """A skewed smile that flattens with time."""
    volatility, skew = _between(random, 0.15, 0.35), _between(random, 0.2, 1.2)
    times, levels = [0.25, 1.0, 3.0], np.array([40.0, 60, 80, 90, 100, 110, 125, 150, 200])
    moneyness = np.outer(np.power(times, -0.3), np.log(levels / _SPOT))
    table = volatility * np.sqrt(1 - skew * moneyness + 1.5 * moneyness**2)
    surface = {"times": times, "levels": levels.tolist(), "volatilities": table.round(4).tolist()}
    return {"type": "local_volatility", "surface": surface} | _carry(random), volatility


def _rough_local_volatility(random: Generator) -> tuple[Json, float]:
    """One that alternates from level to level, or is noisy, on levels 0.5 to 10 apart."""
    volatility, swing = _between(random, 0.15, 0.35), _between(random, 0.1, 0.5)
    levels = np.arange(40.0, 240.0, round(0.5 * 20 ** random.uniform(), 1))
    alternating, noisy = (-1.0) ** np.arange(len(levels)), random.uniform(-1, 1, len(levels))
    row = volatility * (1 + swing * (alternating if random.integers(2) else noisy))
    surface = {"times": [1.0], "levels": levels.tolist(), "volatilities": [row.round(4).tolist()]}
    return {"type": "local_volatility", "surface": surface} | _carry(random), volatility


def _heston(random: Generator, xi: tuple[float, float] = (0.2, 0.8)) -> tuple[Json, float]:
    fields = {
        "v0": _between(random, 0.015, 0.12),
        "theta": _between(random, 0.02, 0.1),
        "kappa": _between(random, 0.5, 4),
        "xi": _between(random, *xi),
        "rho": _between(random, -0.9, 0.0),
    }
    return {"type": "heston"} | fields | _carry(random), (
        0.5 * (fields["v0"] + fields["theta"])
    ) ** 0.5


def _sabr(
    random: Generator, nu: tuple[float, float] = (0.1, 0.6), highest: float = 0.4
) -> tuple[Json, float]:
    volatility, beta = _between(random, 0.15, highest), _between(random, 0.2, 0.9)
    fields = {
        "forward": _SPOT,
        "alpha": volatility * _SPOT ** (1 - beta),
        "beta": beta,
        "nu": _between(random, *nu),
        "rho": _between(random, -0.6, 0.1),
        "rate": _between(random, 0, 0.06),
    }
    return {"type": "sabr"} | fields, volatility


_STEPPED: dict[str, ModelDraw] = {
    "cev": _cev,
    "local volatility": _local_volatility,
    "heston": _heston,
    "sabr": _sabr,
}
_STRESSED: dict[str, ModelDraw] = {
    "volatile cev": partial(_cev, highest=1.0),
    "rough local volatility": _rough_local_volatility,
    "wild heston": partial(_heston, xi=(0.8, 1.6)),
    "wild sabr": partial(_sabr, nu=(0.6, 1.2), highest=0.8),
}


# Equity products.


def _vanilla(random: Generator, volatility: float, longest: float = 3.0) -> Json:
    """Struck within a standard deviation of the spot."""
    maturity = _between(random, 0.1, longest)
    deviation = min(volatility * maturity**0.5, 0.5)
    strike = round(_SPOT * np.exp(random.uniform(-1, 1) * deviation), 1)
    option = str(random.choice(["call", "put"]))
    return {"type": "vanilla", "option": option, "strike": strike, "maturity": maturity}


def _barrier(random: Generator, volatility: float, is_near: bool = False) -> Json:
    """A knock-out, struck near the spot. A near barrier lies on the side where it pays nothing."""
    product = _vanilla(random, 0.2 * volatility, 2.0)
    deviation = min(volatility * product["maturity"] ** 0.5, 0.5)
    side = -1 if product["option"] == "call" else 1
    if is_near:
        distance = side * 0.2 * 0.05 ** random.uniform()
    else:
        distance = random.choice([side * random.uniform(0.3, 1), -side * random.uniform(1, 2)])
    barrier = round(_SPOT * np.exp(distance * deviation), 2)
    direction = "up" if distance > 0 else "down"
    return product | {"type": "barrier", "barrier": barrier, "direction": direction, "knock": "out"}


def _lookback(random: Generator, volatility: float) -> Json:
    product = _vanilla(random, 0.3 * volatility, 2.0)
    further = max if product["option"] == "call" else min
    return product | {"type": "lookback", "strike": further(product["strike"], _SPOT)}


def _by_finite_differences(
    draw_model: ModelDraw, draw_product: Callable[[Generator, float], Json], random: Generator
) -> Question:
    model, volatility = draw_model(random)
    product = draw_product(random, volatility)
    return _price(model, product, option_value(model, product))


def _terms(model: Json, product: Json) -> tuple[float, float, float, float, float]:
    """The arguments that most of the Black–Scholes references share."""
    return model["spot"], product["strike"], model["volatility"], model["rate"], product["maturity"]


def _vanilla_value(model: Json, product: Json) -> float:
    return references.vanilla(1 if product["option"] == "call" else -1, *_terms(model, product))


def _black_scholes_option(random: Generator) -> Question:
    model, volatility = _black_scholes(random)
    call = _vanilla(random, volatility) | {"option": "call"}
    spot, strike, *others = terms = _terms(model, call)
    match random.integers(4):
        case 0:
            return _price(model, call | {"type": "digital"}, references.digital_call(*terms))
        case 1:
            asian = call | {"type": "asian", "fixings": 12}
            return _price(model, asian, references.arithmetic_asian_call(*terms, 12))
        case 2:
            level = round(min(spot, strike) * random.uniform(0.8, 0.99), 1)
            barrier = {"type": "barrier", "barrier": level, "direction": "down", "knock": "out"}
            truth = references.down_and_out_call(spot, strike, level, *others)
            return _price(model, call | barrier, truth)
    return _price(model, call | {"option": "put"}, references.vanilla(-1, *terms))


def _merton_call(random: Generator) -> Question:
    model, volatility = _black_scholes(random)
    call = _vanilla(random, volatility) | {"option": "call"}
    jumps = {
        "jump_intensity": _between(random, 0.1, 3),
        "jump_mean": _between(random, -0.25, 0.05),
        "jump_std": _between(random, 0.05, 0.3),
    }
    truth = references.merton_call(*_terms(model, call), tuple(jumps.values()))
    return _price(model | jumps | {"type": "merton_jump"}, call, truth)


# Greeks and early exercise.


def _greeks(
    draw_model: ModelDraw, value: Callable[[Json, Json], float], random: Generator
) -> Question:
    """Delta and gamma, by central differences of a reference."""
    model, volatility = draw_model(random)
    product, field = _vanilla(random, volatility), "spot" if "spot" in model else "forward"
    bump = 0.05 * _SPOT * volatility * product["maturity"] ** 0.5
    down, middle, up = (value(model | {field: _SPOT + k * bump}, product) for k in (-1, 0, 1))
    truths = {"greeks.delta": (up - down) / (2 * bump), "price": middle}
    truths["greeks.gamma"] = (up - 2 * middle + down) / bump**2
    request = {"model": model, "product": product, "greeks": ["delta", "gamma"]}
    return Question("greeks", request, truths)


def _early_exercise_terms(random: Generator) -> tuple[Json, Json]:
    model, volatility = _black_scholes(random)
    model |= {"rate": _between(random, 0.01, 0.08), "dividend_yield": _between(random, 0, 0.05)}
    exercise = ("american", "american", 4, 12)[random.integers(4)]
    return model, _vanilla(random, 0.5 * volatility) | {"exercise": exercise}


def _early_exercise(random: Generator) -> Question:
    model, product = _early_exercise_terms(random)
    return _price(model, product, american.reference_price(model, product))


def _early_exercise_greeks(random: Generator) -> Question:
    model, product = _early_exercise_terms(random)
    truths, greeks = american.reference_greeks(model, product), ["delta", "vega"]
    request = {"model": model, "product": product, "greeks": greeks}
    return Question("greeks", request, {f"greeks.{greek}": truths[greek] for greek in greeks})


# Rates.


def _caplet(start: float, strike: float) -> Json:
    return {
        "type": "caplet",
        "option": "call",
        "strike": strike,
        "start": start,
        "end": start + 0.5,
    }


def _hull_white_caplet(random: Generator) -> Question:
    rate, speed = _between(random, 0.0, 0.06), _between(random, 0.01, 0.3)
    sigma, start = _between(random, 0.004, 0.02), _between(random, 0.5, 10)
    strike = round(rate + random.uniform(-1, 1) * sigma, 4)
    model = {"type": "hull_white", "rate": rate, "mean_reversion": speed, "sigma": sigma}
    truth = references.hull_white_caplet(rate, speed, sigma, strike, start, start + 0.5)
    return _price(model, _caplet(start, strike), truth)


def _cir_option(random: Generator) -> Question:
    numbers = {
        "r0": _between(random, 0.005, 0.06),
        "kappa": _between(random, 0.1, 1.0),
        "theta": _between(random, 0.02, 0.06),
        "sigma": _between(random, 0.03, 0.15),
    }
    model, start = {"type": "cir"} | numbers, _between(random, 0.5, 10)
    if random.integers(2):
        bond = {"type": "zero_coupon_bond", "maturity": start}
        return _price(model, bond, references.cir_bond(*numbers.values(), start))
    strike = round(0.5 * (numbers["r0"] + numbers["theta"]), 4)
    truth = references.cir_caplet(*numbers.values(), strike, start, start + 0.5)
    return _price(model, _caplet(start, strike), truth)


def _lmm_caplet(random: Generator) -> Question:
    """Black's formula is exact for it."""
    rate, volatility = _between(random, 0.01, 0.06), _between(random, 0.1, 0.4)
    periods, strike = int(random.integers(1, 20)), round(rate * random.uniform(0.8, 1.3), 4)
    curve = {"forwards": [rate] * (periods + 1), "volatilities": volatility}
    model = {"type": "lmm", "accrual": 0.5, "correlation_decay": 0.1} | curve
    undiscounted = 0.5 * references.black(1, rate, strike, volatility**2 * 0.5 * periods)
    truth = undiscounted / (1 + 0.5 * rate) ** (periods + 1)
    return _price(model, _caplet(0.5 * periods, strike), truth)


def _forward_cva(random: Generator) -> Question:
    """A forward's discounted exposure at each date is a call's value."""
    model, volatility = _black_scholes(random)
    call, hazard = _vanilla(random, 0.5 * volatility), _between(random, 0.005, 0.05)
    spot, strike, _, rate, maturity = _terms(model, call)
    times = maturity * np.arange(12) / 12
    exposures = [
        references.vanilla(1, spot, strike * np.exp(rate * (t - maturity)), volatility, rate, t)
        for t in times[1:]
    ]
    request = {
        "model": model,
        "trades": [{"product": {"type": "forward", "strike": strike, "maturity": maturity}}],
        "grid": 12,
        "counterparty": {"hazard": hazard, "recovery": 0.4},
    }
    return Question("cva", request, {"cva": -0.6 * np.diff(np.exp(-hazard * times)) @ exposures})


def _families(models: dict[str, ModelDraw], **products: Callable[..., Json]) -> dict[str, Family]:
    return {
        f"{model} {product.replace('_', ' ')}": partial(_by_finite_differences, draw, draw_product)
        for model, draw in models.items()
        for product, draw_product in products.items()
    }


ORDINARY_FAMILIES: dict[str, Family] = {
    "black-scholes options": _black_scholes_option,
    "merton calls": _merton_call,
    **_families(_STEPPED, vanillas=_vanilla, barriers=_barrier, lookbacks=_lookback),
    "hull-white caplets": _hull_white_caplet,
    "cir bonds and caplets": _cir_option,
    "lmm caplets": _lmm_caplet,
    "black-scholes greeks": partial(_greeks, _black_scholes, _vanilla_value),
    **{
        f"{name} greeks": partial(_greeks, _STEPPED[name], option_value)
        for name in ("cev", "heston", "sabr")
    },
    "early exercise": _early_exercise,
    "early exercise greeks": _early_exercise_greeks,
    "cva of forwards": _forward_cva,
}
HARD_FAMILIES: dict[str, Family] = _families(
    _STRESSED,
    vanillas=partial(_vanilla, longest=6.0),
    barriers=_barrier,
    near_barriers=partial(_barrier, is_near=True),
)
