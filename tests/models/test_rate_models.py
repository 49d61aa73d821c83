"""Each rate model's simulated bank account against today's bond prices."""

import numpy as np
import pytest

from tests.models.catalogue import CURVE_MODELS, GENERAL_SCHEMES, bond, discount, model
from tests.support.pricing import assert_close, assert_price, price

SCHEMES = [
    *(
        (kind, scheme)
        for kind in ("vasicek", "hull_white", "cir", "hyperbolic")
        for scheme in ("exact", *GENERAL_SCHEMES)
    ),
    ("cir", "quadratic_exponential"),
    ("cir", "smooth_quadratic_exponential"),
    ("lmm", "predictor_corrector"),
    ("lmm", "euler"),
]


@pytest.mark.parametrize(("kind", "scheme"), SCHEMES)
def test_the_discounted_bond_is_a_martingale(kind, scheme):
    job = price(model(kind), bond(5), ["sobol"], scheme=scheme, paths=2**13)
    assert_price(job, discount(model(kind), 5), 1e-4, 0.001)


@pytest.mark.parametrize(
    "m",
    [
        model("vasicek"),
        model("vasicek", kappa=0, sigma=0.005),
        model("vasicek", kappa=30, sigma=0.5),
        model("hull_white", mean_reversion=0, sigma=0.005),
        model("hull_white", mean_reversion=-0.05, sigma=0.003),
    ],
)
def test_a_gaussian_step_may_be_decades_long(m):
    assert_price(price(m, bond(30), ["sobol"]), discount(m, 30), precision=0.001)


@pytest.mark.parametrize("scheme", ["exact", "quadratic_exponential"])
@pytest.mark.parametrize("fields", [{"sigma": 0.6}, {"r0": 0}, {"kappa": 0}], ids=str)
def test_cir_at_zero(fields, scheme):
    m = model("cir", **fields)
    assert_price(price(m, bond(5), ["sobol"], scheme=scheme), discount(m, 5), 1e-4, 0.001)


@pytest.mark.parametrize(
    "fields",
    [
        {"kappa": 0},
        {"kappa": 4, "sigma": 0.3, "scale": 0.05, "r0": 0.4},
        {"kappa": 2, "sigma": 0.1, "scale": 0.3},
        {"scale": 5},
        {"kappa": 60, "sigma": 0.05, "scale": 1},
    ],
    ids=str,
)
def test_the_hyperbolic_sampler_against_a_pde(fields):
    m = model("hyperbolic", **fields)
    assert_price(price(m, bond(2), ["antithetic"], paths=2**17), discount(m, 2), 1e-4, 0.002)


@pytest.mark.parametrize("kind", ["vasicek", "cir", "hyperbolic", "hull_white", "lmm"])
def test_no_volatility_leaves_the_curve(kind):
    m = model(kind, **{"volatilities" if kind == "lmm" else "sigma": 0})
    if kind in ("hull_white", "lmm"):
        truth = discount(m, 5)
    else:
        m |= {"scale": 1e3} if kind == "hyperbolic" else {}
        decay = -np.expm1(-5 * m["kappa"]) / m["kappa"]
        truth = np.exp(-5 * m["theta"] - (m["r0"] - m["theta"]) * decay)
    assert_close(price(m, bond(5), paths=2**10)["result"]["price"], truth, 1e-5)


@pytest.mark.parametrize("kind", [*CURVE_MODELS, "hyperbolic"])
def test_a_bond_that_matures_today(kind):
    assert_price(price(model(kind), bond(0) | {"notional": 7}, paths=2**10), 7.0, precision=0)
