"""VaR requests, and their true figures by quadrature."""

import numpy as np
from scipy import stats

import mcrisk
from tests.support.pricing import assert_close

SPOT, VOLATILITY, RATE, DAYS = 100.0, 0.3, 0.03, 10
HORIZON = DAYS / 252
SHARE = {"asset": "A", "quantity": 1}


def market(nu=None, **fields):
    law = {"type": "student_t", "degrees_of_freedom": nu} if nu else {"type": "normal"}
    asset = {"names": ["A"], "spots": [SPOT], "volatilities": [VOLATILITY], "correlation": 0}
    return law | asset | {"rate": RATE} | fields


def held(quantity, kind, strike, maturity, option=None):
    product = {"type": kind, "strike": strike, "maturity": maturity}
    product |= {"option": option} if option else {}
    return {"asset": "A", "quantity": quantity, "product": product}


def run(market, techniques="auto", paths=2**15, files=None, **fields):
    """The job, which must have succeeded."""
    simulation = {"seed": 1, "variance_reduction": techniques} | ({"paths": paths} if paths else {})
    request = {"market": market, "horizon_days": DAYS, "simulation": simulation} | fields
    job = mcrisk.run("var", request, histories=files)
    assert job["status"] == "succeeded", job["error"]
    return job


def warned(job, words):
    return any(words in warning for warning in job["diagnostics"]["warnings"])


def unit_law(nu):
    """With mean 0 and variance 1."""
    return stats.t(nu, scale=np.sqrt((nu - 2) / nu)) if nu else stats.norm()


def return_grid(nu):
    """Returns over the horizon and their probabilities, in cells that reach far into each tail."""
    scores = np.linspace(-7, 7, 200_001)
    coarse = np.linspace(-7, 7, 2801)
    returns = np.interp(scores, coarse, unit_law(nu).ppf(stats.norm.cdf(coarse)))
    weights = stats.norm.pdf(scores)
    returns = (returns * VOLATILITY * np.sqrt(HORIZON)).clip(-np.log(10), np.log(10))
    return returns, weights / weights.sum()


def value(position, spot, time):
    """By Black and Scholes, or the payoff once it has expired."""
    product = position.get("product")
    if product is None:
        return position["quantity"] * spot
    strike, left = product["strike"], max(product["maturity"] - time, 1e-30)
    deviation, discount = VOLATILITY * np.sqrt(left), np.exp(-RATE * left)
    high = np.log(spot / strike / discount) / deviation + deviation / 2
    digital = discount * stats.norm.cdf(high - deviation)
    call, forward = spot * stats.norm.cdf(high) - strike * digital, spot - strike * discount
    values = {
        ("vanilla", "call"): call,
        ("vanilla", "put"): call - forward,
        ("digital", "call"): digital,
        ("digital", "put"): discount - digital,
        ("forward", None): forward,
        ("straddle", None): 2 * call - forward,
    }
    return position["quantity"] * values[product["type"], product.get("option")]


class Truth:
    """Of losses `[part, scenario]` that have these probabilities."""

    def __init__(self, parts, weights):
        order = np.argsort(-parts.sum(axis=0), kind="stable")
        self.parts, self.weights = parts[:, order], weights[order]
        self.losses, self.above = self.parts.sum(axis=0), np.cumsum(self.weights)

    def var(self, level):
        return self.losses[np.searchsorted(self.above, (1 - level) * (1 + 1e-12), "right")]

    def contributions(self, level):
        return self.parts @ np.diff(np.minimum(self.above, 1 - level), prepend=0) / (1 - level)

    def es(self, level):
        return self.contributions(level).sum()

    def tail(self, loss):
        return self.weights[self.losses >= loss].sum()


def assert_near(estimate, truth, bias=0.0, precision=0.1):
    """`bias` and `precision`, which caps the error, are relative to the truth."""
    assert_close(estimate, truth, bias * abs(truth) + 1e-10)
    assert estimate["std_error"] <= precision * abs(truth) + 1e-10, f"{estimate} is too vague"
    assert estimate["ci"][0] <= estimate["value"] <= estimate["ci"][1]


def assert_shares_sum_to_es(result):
    total = sum(share["value"] for share in result["contributions"])
    assert abs(total - result["es"][0]["value"]) <= 1e-8 * (1 + abs(total))
