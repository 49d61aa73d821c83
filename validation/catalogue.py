"""One sample of every model, product, credit dependence and market.

No sample's number is at a bound or a kink, so each can be moved both ways.
"""

from datetime import date, timedelta
from typing import Any

import numpy as np

Json = dict[str, Any]

_CURVE = {"times": [0.4, 3], "zero_rates": [0.03, 0.04]}
_CARRY = {"spot": 100, "rate": 0.04, "dividend_yield": 0.01}
_REVERTING = {"r0": 0.03, "kappa": 0.6, "theta": 0.045}
_CALL = {"option": "call", "strike": 105, "maturity": 1}
_SWAP = {"side": "payer", "fixed_rate": 0.04, "start": 1, "maturity": 2}


def _by_type(*samples: Json) -> dict[str, Json]:
    return {sample["type"]: sample for sample in samples}


MODELS = _by_type(
    {
        "type": "black_scholes",
        **_CARRY,
        "rate": _CURVE,
        "volatility": {"times": [0.3, 2], "volatilities": [0.22, 0.25]},
        "dividends": [{"time": 0.6, "amount": 2}],
    },
    {
        "type": "multi_black_scholes",
        "spots": [100, 96],
        "volatilities": [0.3, 0.2],
        "correlation": [[1, 0.4], [0.4, 1]],
        "rate": 0.04,
        "dividend_yields": [0.01, 0.02],
    },
    {
        "type": "local_volatility",
        **_CARRY,
        "surface": {
            "times": [0.2, 0.9],
            "levels": [80, 125],
            "volatilities": [[0.3, 0.2], [0.27, 0.22]],
        },
    },
    {"type": "cev", **_CARRY, "sigma": 1.0, "beta": 0.7},
    {"type": "heston", **_CARRY, "v0": 0.05, "kappa": 1.5, "theta": 0.06, "xi": 0.3, "rho": -0.6},
    {
        "type": "sabr",
        "forward": 100,
        "alpha": 1.0,
        "beta": 0.7,
        "nu": 0.4,
        "rho": -0.3,
        "rate": 0.04,
        "shift": 2,
    },
    {
        "type": "merton_jump",
        **_CARRY,
        "volatility": 0.2,
        "jump_intensity": 0.8,
        "jump_mean": -0.1,
        "jump_std": 0.15,
    },
    {
        "type": "diffusion",
        "spot": 100,
        "rate": 0.04,
        "drift": "0.2 * (110 + 5 * time - x)",
        "volatility": "(0.2 + 0.05 * time) * x",
    },
    {
        "type": "smile_copula",
        "spots": [100, 96],
        "strikes": [[80, 100, 125], [95]],
        "volatilities": [[0.33, 0.3, 0.29], [0.2]],
        "correlation": [[1, 0.4], [0.4, 1]],
        "rate": 0.04,
        "dividend_yields": [0.01, 0.02],
    },
    {"type": "vasicek", **_REVERTING, "sigma": 0.012},
    {"type": "cir", **_REVERTING, "sigma": 0.08},
    {"type": "hyperbolic", **_REVERTING, "sigma": 0.012, "scale": 0.03},
    {"type": "hull_white", "rate": _CURVE, "mean_reversion": 0.1, "sigma": 0.012},
    {
        "type": "lmm",
        "accrual": 0.5,
        "forwards": [0.03, 0.035, 0.04, 0.042],
        "volatilities": [0.2, 0.25, {"a": 0.05, "b": 0.1, "c": 0.8, "d": 0.15}, 0.22],
        "correlation_decay": 0.2,
        "factors": 2,
        "shift": 0.01,
    },
)

PRODUCTS = _by_type(
    {"type": "vanilla", **_CALL},
    {"type": "forward", "strike": 105, "maturity": 1},
    {"type": "straddle", "strike": 105, "maturity": 1},
    {"type": "digital", **_CALL, "cash": 10},
    {"type": "asian", **_CALL, "fixings": 4, "past_fixings": [98]},
    {"type": "lookback", "option": "call", "maturity": 1, "running_extreme": 95},
    {
        "type": "barrier",
        **_CALL,
        "barrier": 85,
        "direction": "down",
        "knock": "out",
        "monitoring": 4,
        "rebate": 1,
    },
    {
        "type": "strike_switch",
        "option": "call",
        "maturity": 1,
        "switch_time": 0.5,
        "level": 98,
        "strike_below": 95,
        "strike_above": 110,
    },
    {"type": "basket", **_CALL, "weights": [0.6, 0.5]},
    {"type": "rainbow", **_CALL, "of": "best"},
    {
        "type": "autocallable",
        "maturity": 1,
        "observations": 4,
        "initial_levels": [98],
        "autocall_barrier": 1.05,
        "coupon_barrier": 0.9,
        "coupon": 0.02,
        "memory": True,
        "knock_in_barrier": 0.75,
        "notional": 100,
    },
    {
        "type": "script",
        "maturity": 1,
        "assets": [0],
        "variables": {"total": 0, "knocked_in": 0},
        "events": [
            {
                "times": 4,
                "code": "total += spot() / 4\n"
                "if spot() < 85:\n    knocked_in = 1\n"
                "if spot() >= 125:\n    pay(12)\n    stop()",
            },
            {"times": [1], "code": "pay(max(total - 95, 0) if not knocked_in else 2)"},
        ],
    },
    {"type": "zero_coupon_bond", "maturity": 2},
    {"type": "caplet", "option": "call", "strike": 0.04, "start": 1, "end": 1.5},
    {
        "type": "cap",
        "option": "put",
        "strike": 0.04,
        "start": 0.5,
        "end": 2,
        "payments_per_year": 2,
    },
    {"type": "swap", **_SWAP},
    {"type": "swaption", **_SWAP},
)

_FIRM = {"asset_value": 100, "asset_volatility": 0.3, "drift": 0.05, "debt": 55}
_CHAIN = {
    "ratings": ["A", "B", "D"],
    "transition_matrix": [[0.9, 0.08, 0.02], [0.1, 0.75, 0.15], [0, 0, 1]],
}
_DEPENDENCES: list[tuple[str, Json, Json]] = [
    ("gaussian", {"hazard": 0.04}, {}),
    ("student_t", {"hazard": 0.04}, {"degrees_of_freedom": 4}),
    ("merton", _FIRM, {}),
    ("black_cox", _FIRM, {}),
    ("rating_migration", {"rating": "A"}, _CHAIN),
]
POOLS: dict[str, Json] = {
    dependence: {
        "names": [name | {"count": 6}, name | {"count": 2, "notional": 2.5, "recovery": 0.2}],
        "dependence": {"type": dependence, "correlation": 0.3} | fields,
    }
    for dependence, name, fields in _DEPENDENCES
}

_FACTORS = {
    "names": ["A", "B"],
    "spots": [100, 50],
    "volatilities": [0.3, 0.2],
    "correlation": 0.3,
    "rate": 0.04,
}
_FITTED = {"type": "history", "history": "prices", "rate": 0.04}
MARKETS: dict[str, Json] = {
    "normal": {"type": "normal", **_FACTORS},
    "student_t": {"type": "student_t", **_FACTORS, "degrees_of_freedom": 8},
    "gaussian_history": _FITTED | {"copula": "gaussian", "marginals": "empirical"},
    "student_t_history": _FITTED | {"copula": "student_t", "marginals": "student_t"},
    "empirical_history": _FITTED | {"copula": "empirical", "marginals": "empirical"},
}


def _prices(days: int = 250) -> bytes:
    returns = np.random.default_rng(0).standard_t(5, (days, 2)) @ [[0.015, 0.003], [0, 0.01]]
    prices = [100, 50] * np.exp(returns.cumsum(axis=0) - returns.sum(axis=0))
    lines = [
        f"{date(2024, 1, 1) + timedelta(n)},{a:.4f},{b:.4f}" for n, (a, b) in enumerate(prices)
    ]
    return "\n".join(["date,A,B", *lines]).encode()


FILES = {"prices": _prices()}
