"""Options with early exercise, and ways to value them and to check the value."""

import mcrisk
from tests.support.pricing import assert_close, black_scholes, option, request

MODEL = black_scholes(spot=36, volatility=0.2, rate=0.06)
RULE_LOSS = 5e-4  # the share of a one-factor value that the rule and the dates may lose
DIVIDENDS = [{"time": 0.25, "amount": 1.5}, {"time": 0.75, "amount": 2}]


def put(exercise, **fields):
    return option("vanilla", option="put", strike=40, exercise=exercise) | fields


def american(side, strike, maturity=1):
    return put("american", option=side, strike=strike, maturity=maturity)


def market(spot, volatility, rate, dividend_yield=0.0, **fields):
    numbers = {"spot": spot, "volatility": volatility, "rate": rate}
    return black_scholes(**numbers, dividend_yield=dividend_yield, **fields)


def heston(spot, v0, kappa, theta, xi, rho, rate):
    numbers = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi, "rho": rho}
    return {"type": "heston", "spot": spot, "rate": rate, "dividend_yield": 0.0} | numbers


def run(model, product, techniques="auto", paths=2**14, **early_exercise):
    """The price job, which must have succeeded."""
    body = request(model, product, techniques, paths=paths)
    job = mcrisk.run("price", body | {"early_exercise": early_exercise})
    assert job["status"] == "succeeded", job["error"]
    return job


def value(*arguments, **fields):
    return run(*arguments, **fields)["result"]


def assert_value(estimate, truth, loss=RULE_LOSS, precision=0.01):
    """Within four standard errors and a relative `loss`, with a relative error of `precision`."""
    assert_close(estimate, truth, loss * abs(truth))
    assert estimate["std_error"] <= precision * abs(truth)
