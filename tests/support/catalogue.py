"""One sample of every model and product, and a way to ask for their Greeks.

No sample's number is at a bound or a kink, so each can be moved both ways.
"""

import mcrisk
from tests.support.pricing import option, request

_CURVE = {"times": [0.4, 3], "zero_rates": [0.03, 0.04]}
_CARRY = {"spot": 100, "rate": 0.04, "dividend_yield": 0.01}
_REVERTING = {"r0": 0.03, "kappa": 0.6, "theta": 0.045}
_SWAP = {"side": "payer", "fixed_rate": 0.04, "start": 1, "maturity": 2}


def _by_type(*samples):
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
    option("vanilla"),
    option("forward", option=None),
    option("straddle", option=None),
    option("digital", cash=10),
    option("asian", fixings=4, past_fixings=[98]),
    option("lookback", strike=None, running_extreme=95),
    option("barrier", barrier=85, direction="down", knock="out", monitoring=4, rebate=1),
    option(
        "strike_switch", strike=None, switch_time=0.5, level=98, strike_below=95, strike_above=110
    ),
    option("basket", weights=[0.6, 0.5]),
    option("rainbow", of="best"),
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


def greeks(model, product, names, techniques="auto", simulation=None, **fields):
    """The job, which must have succeeded."""
    body = request(model, product, techniques, **(simulation or {}))
    job = mcrisk.run("greeks", body | {"greeks": list(names)} | fields)
    assert job["status"] == "succeeded", job["error"]
    return job


def differences(value, names, spot_step, volatility_step=1e-3, step=1e-4):
    """The Greeks of `value(spot, volatility, rate, elapsed)`, whose arguments are shifts."""
    s, v = spot_step, volatility_step

    def at(spot=0.0, volatility=0.0, rate=0.0, elapsed=0.0):
        return value(spot, volatility, rate, elapsed)

    formulas = {
        "delta": lambda: (at(s) - at(-s)) / (2 * s),
        "gamma": lambda: (at(s) - 2 * at() + at(-s)) / s**2,
        "vega": lambda: (at(0, v) - at(0, -v)) / (2 * v),
        "volga": lambda: (at(0, v) - 2 * at() + at(0, -v)) / v**2,
        "vanna": lambda: (at(s, v) - at(s, -v) - at(-s, v) + at(-s, -v)) / (4 * s * v),
        "rho": lambda: (at(rate=step) - at(rate=-step)) / (2 * step),
        "theta": lambda: (at(elapsed=step) - at(elapsed=-step)) / (2 * step),
    }
    return {name: formulas[name]() for name in names}


def assert_greeks(job, truths, bias=0.0, precision=0.3):
    """Each within four standard errors and a relative `bias`, with a relative error capped."""
    wrong = {}
    for name, truth in truths.items():
        found = job["result"]["greeks"][name]
        pairs = zip(found, truth, strict=True) if isinstance(found, list) else [(found, truth)]
        for number, (estimate, exact) in enumerate(pairs):
            value, error = estimate["value"], estimate["std_error"]
            is_near = abs(value - exact) <= 4 * error + bias * abs(exact) + 1e-9
            if not (is_near and error <= precision * abs(exact) + 1e-9):
                wrong[name, number] = f"{value:.6g} ± {error:.2g} for {exact:.6g}"
    assert not wrong, wrong
