from functools import cache
from itertools import combinations

import numpy as np
import pytest

import mcrisk
from tests.support.pricing import (
    RATE,
    assert_price,
    black_scholes,
    label,
    multi_black_scholes,
    option,
    portfolio,
    price,
    request,
)
from validation import references
from validation.cells import TECHNIQUES, cells

MODEL = black_scholes()
NAMES = [
    "antithetic", "control_variates", "moment_matching", "weighted", "conditional", "stratified",
    "sobol", "importance",
]  # fmt: skip
CONFLICTS = [
    ["moment_matching", "weighted"],
    ["moment_matching", "importance"],
    ["weighted", "importance"],
    ["stratified", "sobol"],
]
SINGLES = [
    choice for choice in TECHNIQUES.values() if isinstance(choice, list) and len(choice) == 1
]
PAIRS = [list(pair) for pair in combinations(NAMES, 2) if list(pair) not in CONFLICTS]


@cache
def case(name):
    cell = next(cell for cell in cells() if cell.name.startswith(f"{name}, none"))
    return cell.request["model"], cell.request["product"], cell.truth


def on_each_product(choices):
    return [
        pytest.param(name, choice, id=f"{name}, {label(choice)}")
        for name in ("call", "digital", "asian", "barrier", "strike switch", "exchange")
        for choice in choices
        if not ("conditional" in choice and name in ("asian", "exchange"))
    ]


@pytest.mark.parametrize(("name", "techniques"), on_each_product(SINGLES + PAIRS))
def test_every_technique_and_pair_finds_the_truth(name, techniques):
    model, product, truth = case(name)
    job = price(model, product, techniques)
    assert_price(job, truth, bias=1e-6)  # the Asian reference's grid
    named = {t if isinstance(t, str) else t["type"] for t in techniques}
    assert set(job["diagnostics"]["techniques"]) == named


@pytest.mark.parametrize("techniques", [*SINGLES, "auto"], ids=label)
def test_variance_falls_by_the_reported_factor(techniques):
    model, product, _ = case("call")

    def variance_per_path(job):
        return job["result"]["price"]["std_error"] ** 2 * job["diagnostics"]["paths"]

    job = price(model, product, techniques)
    factor = variance_per_path(price(model, product, "none")) / variance_per_path(job)
    assert factor > 1.2
    # Plain sampling's variance may come from 1,024 pilot paths, and is then good to about 9%.
    assert job["diagnostics"]["variance_reduction_factor"] == pytest.approx(factor, rel=0.36)


@pytest.mark.parametrize("technique", ["moment_matching", "weighted"])
@pytest.mark.parametrize("others", [[], ["antithetic"], ["sobol"], ["stratified"]], ids=label)
def test_put_call_parity_holds_on_the_sample(technique, others):
    book = portfolio((1, option("vanilla")), (-1, option("vanilla", option="put")))
    job = price(black_scholes(dividend_yield=0.01), book, [technique, *others])
    parity = 100 * np.exp(-0.01) - 105 * np.exp(-RATE)
    assert job["result"]["price"]["value"] == pytest.approx(parity, abs=1e-9)


@pytest.mark.parametrize("name", [n for n in NAMES if n != "conditional"])
def test_every_technique_copes_with_zero_volatility(name):
    job = price(black_scholes(volatility=0), option("asian", strike=100, fixings=4), [name])
    assert_price(job, np.exp(-RATE) * 100 * np.expm1(0.01 * np.arange(1, 5)).mean(), precision=1e-9)


@pytest.mark.parametrize(
    ("product", "truth"),
    [
        (option("asian", fixings=1), references.vanilla(1, 100, 105, 0.25, RATE, 1)),
        (option("basket", weights=[1]), references.vanilla(1, 100, 105, 0.25, RATE, 1)),
        (option("forward", option=None, strike=90), 100 - 90 * np.exp(-RATE)),
    ],
    ids=["asian", "basket", "forward"],
)
def test_a_product_is_never_its_own_control(product, truth):
    job = price(MODEL, product, ["control_variates"])
    assert_price(job, truth)
    assert job["result"]["price"]["std_error"] > 1e-4 * truth


@pytest.mark.parametrize(
    ("construction", "fixings"),
    [
        ("principal_components", 7),
        ("brownian_bridge", 7),
        ("principal_components", 300),
        (None, 1500),
    ],
)
def test_sobol_on_uneven_dates_and_past_its_dimension_limit(construction, fixings):
    times = (np.arange(1, fixings + 1) / fixings) ** 2
    variance = 0.25**2 * np.minimum.outer(times, times).mean()
    forward = 100 * np.exp((RATE - 0.25**2 / 2) * times.mean() + variance / 2)
    product = option("asian", fixings=times.tolist(), average="geometric")
    job = price(MODEL, product, [{"type": "sobol", "construction": construction}], paths=4096)
    assert_price(job, np.exp(-RATE) * references.black(1, forward, 105, variance))
    assert job["diagnostics"]["variance_reduction_factor"] > 3


@pytest.mark.parametrize("construction", ["principal_components", "brownian_bridge"])
def test_sobol_across_time_and_assets(construction):
    model, product, truth = case("exchange")
    job = price(model, product, [{"type": "sobol", "construction": construction}], steps_per_year=9)
    assert_price(job, truth, precision=0.003)


@pytest.mark.parametrize(
    ("product", "techniques", "reason"),
    [
        *[(option("vanilla"), pair, "do not combine") for pair in CONFLICTS],
        (option("vanilla"), ["sobol", "sobol"], "twice"),
        (
            option("vanilla"),
            [{"type": "importance", "fit": "mode", "family": "mean_and_scale"}],
            "scale",
        ),
        (option("rainbow", of="best"), ["conditional"], "closed form"),
    ],
)
def test_techniques_that_cannot_apply_are_refused(product, techniques, reason):
    with pytest.raises(mcrisk.RequestError, match=reason) as refusal:
        mcrisk.run("price", request(multi_black_scholes(), product, techniques))
    assert refusal.value.errors[0].field.startswith("simulation.variance_reduction")
