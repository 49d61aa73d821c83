"""Credit figures by one-factor quadrature, sharing no code with the service."""

import numpy as np
from scipy import stats
from scipy.special import ndtr

import mcrisk
from tests.support.pricing import assert_close

RATE, MATURITY, SPREAD = 0.05, 2.1, 0.02
NAMES = [
    {"count": 4, "notional": 2, "recovery": 0.5, "hazard": 0.03, "loadings": [0.4]},
    {"count": 3, "notional": 2.5, "recovery": 0.2, "hazard": 0.06, "loadings": [0.6]},
    {"count": 1, "notional": 5, "recovery": 0.4, "hazard": 0.01, "loadings": [0.3]},
]
"""Losses given default are whole numbers, as `loss_distribution` needs."""
BASKET = [name | {"notional": 3, "recovery": 0.4} for name in NAMES]


def copula(degrees=None, **fields):
    student = {"type": "student_t", "degrees_of_freedom": degrees}
    return (student if degrees else {"type": "gaussian"}) | fields


def without_loadings(names):
    return [{key: value for key, value in name.items() if key != "loadings"} for name in names]


def tranches(*edges):
    return [{"attachment": a, "detachment": d, "running_spread": SPREAD} for a, d in edges]


def request(kind, names, dependence, techniques="auto", paths=2**15, **fields):
    terms = {} if kind == "credit-loss" else {"rate": RATE, "maturity": MATURITY}
    if kind == "basket-default":
        terms["spread"] = SPREAD
    simulation = {"seed": 1, "paths": paths, "variance_reduction": techniques}
    return {"names": names, "dependence": dependence, "simulation": simulation} | terms | fields


def run(kind, *arguments, **fields):
    job = mcrisk.run(kind, request(kind, *arguments, **fields))
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


def warning_codes(kind, *arguments, **fields):
    job = mcrisk.run(kind, request(kind, *arguments, **fields))
    return [warning["code"] for warning in job["diagnostics"]["warning_details"]]


def assert_measured(estimate, truth, precision=0.06, bias=1e-4):
    """Both are relative: `precision` caps the error, and `bias` is the quadrature's."""
    assert_close(estimate, truth, bias * abs(truth) + 1e-14)
    assert estimate["std_error"] <= precision * abs(truth) + 1e-14, f"{estimate} is too vague"


def size(name):
    return round(name.get("notional", 1) * (1 - name["recovery"]))


def _factor_nodes(degrees, nodes):
    """The factor's values, the weight of each scale with each of those, and the scales."""
    z = np.linspace(-9, 9, nodes)
    weights, scales = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), np.ones(1)
    if degrees:
        u, masses = np.polynomial.hermite_e.hermegauss(20)
        scales = np.sqrt(stats.chi2.isf(ndtr(u), degrees) / degrees)
        weights = np.outer(masses / masses.sum(), weights).ravel()
    return z, weights, scales


def loss_distribution(names, time=1.0, degrees=None, size=size, nodes=81):
    """P(L = 0), P(L = 1), ... at a time."""
    z, weights, scales = _factor_nodes(degrees, nodes)
    masses = np.ones((len(weights), 1))
    for name in names:
        chance, (a,), count = -np.expm1(-name["hazard"] * time), name["loadings"], name["count"]
        threshold = stats.t.ppf(chance, degrees) if degrees else stats.norm.ppf(chance)
        p = ndtr((scales[:, None] * threshold - a * z) / np.sqrt(1 - a * a)).reshape(-1, 1)
        ways = stats.binom.pmf(np.arange(count + 1), count, 0.5) * 2.0**count
        grown = np.zeros((len(masses), masses.shape[1] + count * size(name)))
        for k in range(count + 1):
            start = k * size(name)
            grown[:, start : start + masses.shape[1]] += masses * (
                ways[k] * p**k * (1 - p) ** (count - k)
            )
        masses = grown
    return weights @ masses


def var_and_es(masses, level):
    beyond = masses[::-1].cumsum()[::-1] - masses
    var = int(np.argmax(beyond <= 1 - level))
    return var, var + masses @ (np.arange(len(masses)) - var).clip(0) / (1 - level)


def legs(written_down, payout=1.0, maturity=MATURITY):
    """From the expected write-down at a time, by parts, with a Gauss rule in each quarter."""
    ends = np.arange(maturity, 1e-9, -0.25)[::-1]
    starts = np.append(0, ends[:-1])
    points, masses = np.polynomial.legendre.leggauss(3)
    accrued = np.outer(ends - starts, (points + 1) / 2)
    times = (starts[:, None] + accrued).ravel()
    weights = np.outer(ends - starts, masses / 2).ravel() * np.exp(-RATE * times)
    losses, last = np.array([written_down(t) for t in times]), written_down(maturity)
    protection = payout * (np.exp(-RATE * maturity) * last + RATE * weights @ losses)
    annuity = weights * (1 - RATE * accrued.ravel()) @ (1 - losses)
    return {
        "par_spread": protection / annuity,
        "upfront": protection - SPREAD * annuity,
        "protection_leg": protection,
        "annuity": annuity,
        "expected_loss": last,
        "zero_coupon_value": np.exp(-RATE * maturity) * (1 - last),
    }


def tranche_legs(names, edges, degrees=None):
    """Each figure is an array over the tranches."""
    pool, (low, high) = sum(n["count"] * n["notional"] for n in names), np.array(edges).T

    def written_down(time):
        masses = loss_distribution(names, time, degrees)
        return masses @ ((np.arange(len(masses))[:, None] / pool - low) / (high - low)).clip(0, 1)

    return legs(written_down)


def basket_legs(names, rank, degrees=None):
    """Per unit of notional, for names that share a recovery."""
    return legs(
        lambda time: loss_distribution(names, time, degrees, lambda name: 1)[rank:].sum(),
        1 - names[0]["recovery"],
    )


def basket_legs_by_name(names, rank, degrees=None):
    """For names whose recoveries differ. Given the factors, an obligor is the one of that rank if
    it defaults in a short time when exactly rank − 1 others have."""
    z, weights, scales = _factor_nodes(degrees, 41)
    edges = MATURITY * np.linspace(0, 1, 151) ** 2

    def chances(name, times):
        (a,), chance = name["loadings"], -np.expm1(-name["hazard"] * times)
        threshold = stats.t.ppf(chance, degrees) if degrees else stats.norm.ppf(chance)
        shocks = threshold[:, None, None] * scales[:, None] - a * z
        return ndtr(shocks / np.sqrt(1 - a * a)).reshape(len(times), -1)

    middles, protection = 0.5 * (edges[1:] + edges[:-1]), 0.0
    by_then = [chances(name, middles) for name in names]
    for name in names:
        masses = np.zeros((rank, *by_then[0].shape))
        masses[0] = 1.0
        for other, p in zip(names, by_then, strict=True):
            for _ in range(other["count"] - (other is name)):
                masses[1:], masses[0] = masses[1:] * (1 - p) + masses[:-1] * p, masses[0] * (1 - p)
        paid = (np.diff(chances(name, edges), axis=0) * masses[-1]) @ weights
        protection += name["count"] * (1 - name["recovery"]) * paid @ np.exp(-RATE * middles)
    annuity = basket_legs(names, rank, degrees)["annuity"]
    return {"par_spread": protection / annuity, "upfront": protection - SPREAD * annuity}
