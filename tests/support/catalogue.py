"""A way to ask for Greeks, and to compare them with differences of a formula."""

import mcrisk
from tests.support.pricing import request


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


def assert_greeks(job, truths, bias=0.0, precision=0.04):
    """Each within four standard errors and a relative `bias`. `precision` caps the relative
    standard error, so that a noisy estimate cannot pass by its own noise."""
    assert 4 * precision + bias <= 0.25, "this tolerance would accept a wrong number"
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
