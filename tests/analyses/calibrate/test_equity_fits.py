"""`calibrate` for equities and pairs: what it recovers, warns of, refuses and reprices."""

import math

import numpy as np
import pytest
import QuantLib as ql

import mcrisk
from mcrisk.graph.minimisation import Objective
from mcrisk.models.local_volatility import Surface
from mcrisk.schema.units import unit_warnings
from mcrisk.tables.results import result_tables
from tests.support import smiles
from tests.support.option_markets import RATE, day, forward, market
from tests.support.pricing import assert_price, codes, price
from tests.support.smiles import black, quotes_of, ssvi

RANGES = {
    "heston": {
        "v0": (0.01, 0.2),
        "kappa": (0.3, 5),
        "theta": (0.02, 0.15),
        "xi": (0.2, 1.2),
        "rho": (-0.85, 0.5),
    },
    "merton_jump": {
        "volatility": (0.08, 0.35),
        "jump_intensity": (0.1, 3),
        "jump_mean": (-0.3, 0.15),
        "jump_std": (0.05, 0.3),
    },
}


def calibrate(quotes, model, underlying="X", **fields):
    request = {"market": market(quotes), "underlying": underlying, "model": model}
    return mcrisk.run("calibrate", request | fields)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("model", "smile"), [("heston", smiles.heston), ("merton_jump", smiles.merton)]
)
def test_a_fit_recovers_the_numbers_that_made_its_quotes(model, smile, seed):
    random = np.random.default_rng(seed)
    numbers = {name: random.uniform(*limits) for name, limits in RANGES[model].items()}
    job = calibrate(quotes_of(smile(**numbers), (30, 182, 730)), model)
    assert {name: job.result["model"][name] for name in numbers} == pytest.approx(numbers, rel=2e-3)
    assert job.result["rms_error"] < 1e-6
    assert not job.warnings


@pytest.mark.parametrize("seed", range(8))
def test_sabr_recovers_its_numbers_from_its_own_expiry(seed):
    random, beta = np.random.default_rng(seed), (0.0, 0.5, 0.8, 1.0)[seed % 4]
    level, nu, rho = random.uniform([0.1, 0.2, -0.8], [0.5, 1.5, 0.6])
    alpha = level * forward(1.0) ** (1 - beta)

    def smile(time, k):
        strikes = forward(time) * np.exp(k)
        return np.array(
            [ql.sabrVolatility(K, forward(time), time, alpha, beta, nu, rho) for K in strikes]
        )

    quotes = quotes_of(smile, [365], np.linspace(-1.5, 1.5, 7))
    result = calibrate(quotes | quotes_of(ssvi(), [30]), "sabr", expiry="1Y", beta=beta).result
    truth = {"forward": forward(1.0), "alpha": alpha, "beta": beta, "nu": nu, "rho": rho}
    assert {name: result["model"][name] for name in truth} == pytest.approx(truth, rel=1e-4)
    assert result["errors"] == pytest.approx(dict.fromkeys(quotes, 0.0), abs=1e-7)


@pytest.mark.parametrize(
    ("model", "smile"), [("heston", smiles.heston), ("merton_jump", smiles.merton)]
)
def test_errors_are_the_model_less_the_quote_and_no_nearby_model_is_better(model, smile):
    strikes = np.array([80, 90, 100, 110, 120])
    quotes = quotes_of(ssvi(), (91, 365), strikes=strikes)
    result = calibrate(quotes, model).result
    numbers = {name: result["model"][name] for name in RANGES[model]}

    def errors(**changes):
        fitted = quotes_of(smile(**numbers | changes), (91, 365), strikes=strikes)
        return {id: fitted[id] - quotes[id] for id in quotes}

    def rms(errors):
        return math.hypot(*errors.values()) / len(errors) ** 0.5

    assert result["errors"] == pytest.approx(errors(), abs=1e-8)
    assert result["rms_error"] == pytest.approx(rms(errors()))
    for name, value in numbers.items():
        assert min(rms(errors(**{name: value * f})) for f in (0.999, 1.001)) > result["rms_error"]


@pytest.mark.parametrize(
    ("model", "parameter", "fields"),
    [
        ("heston", "xi", {}),
        ("merton_jump", "jump_intensity", {}),
        ("sabr", "nu", {"expiry": "1Y", "beta": 1}),
    ],
)
def test_a_parameter_at_its_bound_is_warned_of(model, parameter, fields):
    job = calibrate(quotes_of(smiles.flat(0.2), (91, 365)), model, **fields)
    assert "parameter_at_bound" in codes(job)
    assert f"{parameter} is at its lower bound" in " ".join(job.warnings)
    assert job.result["rms_error"] < 1e-5


def test_one_expiry_leaves_hestons_mean_reversion_open():
    job = calibrate(quotes_of(smiles.heston(0.03, 2, 0.05, 0.6, -0.7), [182]), "heston")
    assert "parameter_not_determined" in codes(job)
    assert job.result["rms_error"] < 1e-5


@pytest.mark.parametrize("model", ["heston", "local_volatility"])
def test_a_fit_that_does_not_converge_fails_with_the_reason(model, monkeypatch):
    monkeypatch.setattr(Objective.minimise.__wrapped__, "__defaults__", (2, 0.0))
    with pytest.raises(mcrisk.RequestError, match=r"did not converge: .* after 2 iterations"):
        calibrate(quotes_of(ssvi()), model)


SMILE = quotes_of(ssvi(), [365], [-1, 0, 1])


@pytest.mark.parametrize(
    ("quotes", "model", "fields", "field", "cause"),
    [
        (SMILE, "heston", {}, "model", "too few quotes: heston has 5"),
        (SMILE, "merton_jump", {}, "model", "but there are 3"),
        ({f"vol/X/{n}Y": 0.2 for n in range(1, 7)}, "heston", {}, "model", "several strikes"),
        (SMILE | {"vol/X/2Y/90": 0.2}, "sabr", {"expiry": "2Y", "beta": 1}, "expiry", "too few"),
        (SMILE, "sabr", {"expiry": "2Y", "beta": 1}, "expiry", "Its expiries are: 365D"),
        (SMILE, "sabr", {"expiry": "1Y"}, "beta", "is required"),
        (SMILE, "local_volatility", {"beta": 1}, "beta", "has no meaning"),
        ({}, "local_volatility", {}, "underlying", "vol/X"),
        (SMILE, "heston", {"underlying": "USD-SOFR"}, "underlying", "hull_white"),
        (
            {"equity/GBP/Y": 5, "vol/Y": 0.2},
            "heston",
            {"underlying": "Y"},
            "underlying",
            "GBP-SONIA",
        ),
        ({"vol/X": 20}, "local_volatility", {}, "market.quotes.vol/X", "percentage"),
    ],
)
def test_bad_input_is_refused_by_name(quotes, model, fields, field, cause):
    with pytest.raises(mcrisk.RequestError) as error:
        calibrate(quotes, model, **fields)
    [fault] = error.value.errors
    assert fault.field == field
    assert cause in fault.message


@pytest.mark.parametrize(("days", "strike"), [(30, 103.0), (182, 85.0), (365, 100.0), (365, 120.0)])
def test_local_volatility_reprices_its_quotes_over_cash_dividends(days, strike):
    dividends = {60: 3.0, 250: 2.0}

    def dropped(days):
        paid = sum(
            cash * math.exp(-RATE * on / 365) for on, cash in dividends.items() if on <= days
        )
        return forward(days / 365) * (1 - paid / 100)

    quotes = {f"dividend/X/{day(on)}": cash for on, cash in dividends.items()}
    for count in (30, 182, 365):
        strikes = np.array([70, 85, 92, 100, 103, 110, 120])
        found = ssvi()(count / 365, np.log(strikes / dropped(count)))
        quotes |= {f"vol/X/{count}D/{K}": v for K, v in zip(strikes, found, strict=True)}
    model, time = calibrate(quotes, "local_volatility").result["model"], days / 365
    k, volatility = math.log(strike / dropped(days)), quotes[f"vol/X/{days}D/{strike:g}"]
    truth, higher = (
        dropped(days) * math.exp(-RATE * time) * black(k, v * time**0.5)
        for v in (volatility, volatility + 0.0007)
    )
    product = {"type": "vanilla", "option": "put" if k < 0 else "call", "strike": strike}
    job = price(model, product | {"maturity": time}, ["antithetic"], paths=200_000)
    assert_price(job, truth, bias=higher - truth, precision=0.012)


def test_a_pairs_model_has_the_markets_forwards_and_term_structure():
    quotes = {"fx/EURUSD": 1.2, "zero/EUR-ESTR/1Y": 0.02, "zero/EUR-ESTR/730D": 0.03}
    quotes |= {"vol/EURUSD/1Y": 0.06, "vol/EURUSD/730D": 0.1}
    job = calibrate(quotes, "local_volatility", "EURUSD")
    level = 1.2 * math.exp(-0.02 * 2 / 365) * math.exp(RATE * 1.5 - 0.04)
    truth = math.exp(-RATE * 1.5) * level * black(math.log(1.3 / level), 0.0118**0.5)
    product = {"type": "vanilla", "option": "call", "strike": 1.3, "maturity": 1.5}
    found = price(job.result["model"], product, ["antithetic"], paths=100_000)
    assert_price(found, truth, bias=1e-3 * truth, precision=0.01)
    assert {"model", "model_surface", "model_dividend_yield", "errors"} <= set(result_tables(job))


def test_a_fitted_tables_steep_wings_are_not_taken_for_percentages():
    quotes = quotes_of(smiles.merton(0.08, 0.5, -0.2, 0.1), (7, 30), np.linspace(-6, 2, 9))
    surface = calibrate(quotes, "local_volatility").result["model"]["surface"]
    assert np.max(surface["volatilities"]) > 3
    assert not unit_warnings(Surface.model_validate(surface))
    surface["volatilities"] = (100 * np.array(surface["volatilities"])).tolist()
    assert unit_warnings(Surface.model_validate(surface))
