"""The requests that are timed."""

from itertools import pairwise

from benchmarks.harness import Json


def black_scholes(sigma: float = 0.3) -> Json:
    return {"type": "black_scholes", "spot": 50, "volatility": sigma, "rate": 0.05}


def call(sigma: float = 0.3, strike: float = 50) -> Json:
    product = {"type": "vanilla", "option": "call", "strike": strike, "maturity": 1}
    return {"model": black_scholes(sigma), "product": product}


def asian(fixings: int = 64, strike: float = 50) -> Json:
    product = call(strike=strike)["product"] | {"type": "asian", "fixings": fixings}
    return {"model": black_scholes(), "product": product}


HESTON: Json = {
    "model": {
        "type": "heston",
        "spot": 100,
        "v0": 0.04,
        "kappa": 1.5,
        "theta": 0.04,
        "xi": 0.6,
        "rho": -0.7,
        "rate": 0.02,
    },
    "product": {"type": "vanilla", "option": "call", "strike": 100, "maturity": 1},
}
BERMUDAN: Json = {
    "model": {"type": "black_scholes", "spot": 36, "volatility": 0.2, "rate": 0.06},
    "product": {"type": "vanilla", "option": "put", "strike": 40, "maturity": 1, "exercise": 50},
}


def assets(count: int, correlation: float, **fields: object) -> Json:
    model = {"type": "multi_black_scholes", "spots": [100] * count, "volatilities": [0.2] * count}
    matrix = [[1 if i == j else correlation for j in range(count)] for i in range(count)]
    return model | {"correlation": matrix, "rate": 0.05, "dividend_yields": [0.0] * count} | fields


MAX_CALL: Json = {
    "model": assets(2, 0.0, dividend_yields=[0.1, 0.1]),
    "product": {
        "type": "rainbow",
        "option": "call",
        "strike": 100,
        "maturity": 3,
        "of": "best",
        "exercise": 9,
    },
}
BASKET: Json = {
    "model": assets(20, 0.4),
    "product": {
        "type": "basket",
        "option": "call",
        "strike": 100,
        "maturity": 1,
        "weights": [0.05] * 20,
    },
}


def lmm(forwards: int = 40) -> Json:
    """Quarterly forwards, flat at 5%, with 20% volatilities and three factors."""
    curve = {"forwards": [0.05] * forwards, "volatilities": [0.2] * forwards}
    return {"type": "lmm", "accrual": 0.25, "correlation_decay": 0.1, "factors": 3} | curve


def swaption(start: float, maturity: float, strike: float = 0.05, side: str = "payer") -> Json:
    terms = {"side": side, "fixed_rate": strike, "start": start, "maturity": maturity}
    product = {"type": "swaption", "fixed_per_year": 4, "floating_per_year": 4} | terms
    return {"model": lmm(), "product": product}


def every_model() -> list[Json]:
    """Each with a product that observes it on 40 dates or more."""
    average, spot = asian()["product"], {"spot": 50, "rate": 0.05}
    surface = {"times": [0.25, 1], "levels": [30, 50, 80], "volatilities": [[0.4, 0.3, 0.25]] * 2}
    equities = [
        black_scholes(),
        black_scholes()
        | {"type": "merton_jump", "jump_intensity": 1, "jump_mean": -0.1, "jump_std": 0.1},
        assets(5, 0.4),
        {"type": "local_volatility", "surface": surface} | spot,
        {"type": "cev", "sigma": 2.0, "beta": 0.5} | spot,
        HESTON["model"],
        {
            "type": "sabr",
            "forward": 50,
            "alpha": 2.0,
            "beta": 0.5,
            "nu": 0.4,
            "rho": -0.3,
            "rate": 0.05,
        },
    ]
    reverting = {"r0": 0.03, "kappa": 0.3, "theta": 0.05}
    rates = [
        {"type": "vasicek", "sigma": 0.01} | reverting,
        {"type": "hull_white", "rate": 0.03, "mean_reversion": 0.03, "sigma": 0.01},
        {"type": "cir", "sigma": 0.1} | reverting,
        lmm(),
    ]
    cap = {
        "type": "cap",
        "option": "call",
        "strike": 0.04,
        "start": 0,
        "end": 10,
        "payments_per_year": 4,
    }
    hyperbolic = {"type": "hyperbolic", "sigma": 0.01, "scale": 0.02} | reverting
    return [
        *({"model": model, "product": average} for model in equities),
        *({"model": model, "product": cap} for model in rates),
        {"model": hyperbolic, "product": {"type": "zero_coupon_bond", "maturity": 10}},
    ]


def short_calls(assets: int = 100, each: int = 1) -> Json:
    """99% 10-day VaR of ten short half-year calls on every asset, at `each` different strikes."""
    names = [f"A{i}" for i in range(assets)]
    market = {
        "type": "normal",
        "names": names,
        "spots": [100] * assets,
        "volatilities": [0.3] * assets,
    }
    call = {"type": "vanilla", "option": "call", "maturity": 0.5}
    positions = [
        {"asset": name, "quantity": -10, "product": call | {"strike": 100 + 2 * step}}
        for name in names
        for step in range(each)
    ]
    return {
        "market": market | {"correlation": 0.3, "rate": 0.05},
        "positions": positions,
        "horizon_days": 10,
    }


def index_tranches() -> Json:
    """125 names that all differ, with hazards around 1%."""
    names = [
        {"hazard": 0.005 + 0.01 * i / 124, "notional": 0.9 + 0.2 * (i * 37 % 125) / 124}
        for i in range(125)
    ]
    edges = (0, 0.03, 0.07, 0.1, 0.15, 0.3)
    tranches = [{"attachment": low, "detachment": high} for low, high in pairwise(edges)]
    dependence = {"type": "gaussian", "correlation": 0.3}
    return {
        "names": names,
        "dependence": dependence,
        "rate": 0.05,
        "maturity": 5,
        "tranches": tranches,
    }


def loan_book(size: int) -> Json:
    """Names that all differ, each on a market factor and one of nine sectors."""
    names = [
        {
            "hazard": 0.002 + 0.02 * i / size,
            "notional": 1 + i % 7,
            "loadings": [0.3 + 0.1 * i / size, *(0.3 * (i % 9 == sector) for sector in range(9))],
        }
        for i in range(size)
    ]
    return {"names": names, "dependence": {"type": "gaussian"}, "levels": [0.999]}


def _netting_set(trades: list[Json], grid: int) -> Json:
    return {
        "model": {"type": "hull_white", "rate": 0.03, "mean_reversion": 0.03, "sigma": 0.01},
        "trades": [{"product": {"type": "swap"} | terms} for terms in trades],
        "grid": grid,
        "counterparty": {"hazard": 0.02, "recovery": 0.4},
    }


def _swap(i: int) -> Json:
    side = "receiver" if i % 3 == 2 else "payer"
    return {"side": side, "fixed_rate": 0.02 + 0.001 * (i % 21), "notional": 1e6 * (1 + i % 5)}


def swaps() -> Json:
    return _netting_set([_swap(i) | {"maturity": 10} for i in range(20)], 40)


def different_swaps() -> Json:
    """Seasoned, each with a maturity of its own, from one year to thirty."""
    seasoned = {"start": -1, "current_fixing": 0.03}
    maturities = [(365 + i * 2087 % 10_585) / 365 for i in range(2000)]
    return _netting_set(
        [_swap(i) | seasoned | {"maturity": end} for i, end in enumerate(maturities)], 120
    )
