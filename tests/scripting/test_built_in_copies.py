"""Scripted copies of the built-in products, in every kind that takes a product."""

import math

import pytest

import mcrisk
from tests.scripting.copies import ONE_ASSET, TWO_ASSETS
from tests.support.pricing import (
    assert_close,
    black_scholes,
    multi_black_scholes,
    option,
    portfolio,
    price,
    request,
)
from validation.catalogue import MODELS

COPIES = ONE_ASSET | TWO_ASSETS


def model_for(name):
    return black_scholes() if name in ONE_ASSET else multi_black_scholes()


def assert_agree(scripted, built_in, bias=0.0, precision=0.05):
    """`bias` and `precision` are shares of the built-in product's figure."""
    size, error = abs(built_in["value"]), math.hypot(scripted["std_error"], built_in["std_error"])
    assert_close(scripted | {"std_error": error}, built_in["value"], bias * size)
    assert error <= precision * size


@pytest.mark.parametrize(
    "model",
    ["black_scholes", "local_volatility", "cev", "heston", "sabr", "merton_jump", "diffusion"],
)
def test_a_copy_pays_the_same_on_every_path(model):
    trades = [(1, product) for pair in ONE_ASSET.values() for product in pair]
    values = price(MODELS[model], portfolio(*trades), "none", paths=512)["result"]["trades"]
    for built_in, scripted in zip(values[::2], values[1::2], strict=True):
        assert scripted["value"] == pytest.approx(built_in["value"], rel=1e-12)
        assert scripted["std_error"] == pytest.approx(built_in["std_error"], rel=1e-9)


@pytest.mark.parametrize(
    "technique",
    [
        *("antithetic", "control_variates", "moment_matching", "weighted"),
        *("conditional", "stratified", "sobol", "importance"),
    ],
)
def test_every_technique_applies(technique):
    built_in, scripted = ONE_ASSET["knock_out"]
    job = price(black_scholes(), scripted, [technique])
    assert_agree(job["result"]["price"], price(black_scholes(), built_in)["result"]["price"])
    assert job["diagnostics"]["techniques"] == [technique]
    assert job["diagnostics"]["variance_reduction_factor"] > 1.15


@pytest.mark.parametrize("method", ["auto", "adjoint"])
@pytest.mark.parametrize("name", COPIES)
def test_greeks_agree(name, method):
    built_in, scripted = (
        mcrisk.run("greeks", request(model_for(name), p, paths=2**17) | {"method": method})
        for p in COPIES[name]
    )
    for greek in ("delta", "vega"):
        ours, theirs = (job["result"]["greeks"][greek] for job in (scripted, built_in))
        ours, theirs = (ours[0], theirs[0]) if name in TWO_ASSETS else (ours, theirs)
        assert_agree(ours, theirs, bias=0.004)


@pytest.mark.parametrize("name", COPIES)
def test_cva_and_pfe_agree(name):
    """Beside a short share, so that the exposure is not the value itself, whose mean needs no
    state. Each regression may be off by 1%."""
    share = {"product": option("forward", option=None, strike=0)}
    share["quantity"] = -0.9 if COPIES[name][0]["type"] == "autocallable" else -0.04
    fields = {"model": model_for(name), "grid": [0.3, 0.6, 0.9]}
    fields |= {"counterparty": {"hazard": 0.03}, "simulation": {"paths": 2**14, "seed": 1}}
    built_in, scripted = (
        mcrisk.run("cva", fields | {"trades": [{"product": product}, share]})["result"]
        for product in COPIES[name]
    )
    assert_agree(scripted["cva"], built_in["cva"], bias=0.01)
    assert_agree(scripted["profile"]["pfe"][0][-2], built_in["profile"]["pfe"][0][-2], bias=0.01)


@pytest.mark.parametrize("name", ["vanilla", "asian", "knock_out", "knock_in"])
def test_hedges_agree(name):
    built_in, scripted = (
        mcrisk.run("hedge", request(black_scholes(), product) | {"rebalances": 12})["result"]
        for product in COPIES[name]
    )
    assert_agree(scripted["premium"], built_in["premium"])
    assert_agree(scripted["hedge_ratio"], built_in["hedge_ratio"], bias=0.01)
    assert_agree(scripted["error_std"], built_in["error_std"], bias=0.02)
