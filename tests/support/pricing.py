"""Build a price request, run it, and compare its estimate with a reference value."""

import mcrisk

SPOT, VOLATILITY, RATE = 100.0, 0.25, 0.04
_ROUNDING = 1e-12


def black_scholes(**fields):
    return {"type": "black_scholes", "spot": SPOT, "volatility": VOLATILITY, "rate": RATE} | fields


def multi_black_scholes(**fields):
    assets = {"spots": [100, 96], "volatilities": [0.3, 0.2], "correlation": 0.4}
    return {"type": "multi_black_scholes", "rate": RATE} | assets | fields


def option(kind, **fields):
    """A one-year call struck at 105, unless the fields say otherwise. None leaves a field out."""
    product = {"type": kind, "option": "call", "strike": 105, "maturity": 1} | fields
    return {name: value for name, value in product.items() if value is not None}


def portfolio(*trades):
    """From `(quantity, product)` pairs."""
    return {"type": "portfolio", "trades": [{"product": p, "quantity": q} for q, p in trades]}


def request(model, product, techniques="auto", **simulation):
    size = {} if "target" in simulation else {"paths": 2**15}
    simulation = {"seed": 1, "variance_reduction": techniques} | size | simulation
    return {"model": model, "product": product, "simulation": simulation}


def price(model, product, techniques="auto", **simulation):
    """The job, which must have succeeded."""
    job = mcrisk.run("price", request(model, product, techniques, **simulation))
    assert job["status"] == "succeeded", job["error"]
    return job


def assert_close(estimate, truth, bias=0.0):
    """Within four standard errors, plus rounding and the stated bias."""
    allowed = 4 * estimate["std_error"] + _ROUNDING * abs(truth) + bias
    assert abs(estimate["value"] - truth) <= allowed, f"{estimate} is not near {truth}"


def assert_price(job, truth, bias=0.0, precision=0.05):
    """`precision` caps the relative standard error, so that a huge error cannot pass the check."""
    estimate = job["result"]["price"]
    assert_close(estimate, truth, bias)
    assert estimate["std_error"] <= precision * abs(truth), f"{estimate} is too vague for {truth}"


def codes(job):
    """The codes of a job's warnings."""
    return [warning["code"] for warning in job["diagnostics"]["warning_details"]]


def label(value):
    """A test id for a choice of techniques."""
    if isinstance(value, list):
        return "+".join(label(part) for part in value)
    return "-".join(map(str, value.values())) if isinstance(value, dict) else str(value)
