"""A percentage or basis points typed for a decimal is used as given, and warned of."""

import copy
import re
import typing

import pytest
from pydantic import BaseModel

import mcrisk
from mcrisk.kinds import KINDS
from mcrisk.marketdata.quotes.request import MarketRequest
from mcrisk.schema.descriptions import field_descriptions
from mcrisk.schema.units import unit_warnings, units_of
from tests.support.pricing import black_scholes, multi_black_scholes, option, portfolio
from validation.catalogue import MODELS, PRODUCTS

CDS = {"hazard": 0.02, "rate": 0.03, "maturity": 5, "spread": 0.012}
QUOTES = {"maturities": [1, 5], "cds_spreads": [0.01, 0.012]}


def messages(kind, request):
    return [w.message for w in unit_warnings(KINDS[kind].request_type.model_validate(request))]


def priced(model, product=None):
    return {"model": model, "product": product or option("vanilla")}


@pytest.mark.parametrize(
    ("kind", "request_", "field", "meant"),
    [
        ("price", priced(black_scholes(volatility=20)), "model.volatility", "20%, send 0.2."),
        ("price", priced(black_scholes(rate=-0.75)), "model.rate", "-0.75%, send -0.0075."),
        ("price", priced(black_scholes(dividend_yield=2)), "model.dividend_yield", "send 0.02."),
        (
            "price",
            priced(black_scholes(rate={"times": [1, 2, 3], "zero_rates": [0.04, 4.5, 5]})),
            "model.rate.zero_rates.1",
            "send 0.045. The same goes for 1 more",
        ),
        (
            "price",
            priced(multi_black_scholes(volatilities=[0.3, 20])),
            "model.volatilities.1",
            "0.2",
        ),
        (
            "price",
            priced(MODELS["hull_white"] | {"sigma": 80}),
            "model.sigma",
            "points, send 0.008.",
        ),
        ("price", priced(MODELS["heston"] | {"v0": 4}), "model.v0", "send 0.04."),
        ("price", priced(MODELS["cev"] | {"sigma": 250}), "model.sigma", "send 2.5."),
        (
            "price",
            priced(MODELS["vasicek"], portfolio((1, PRODUCTS["swap"] | {"fixed_rate": 4.25}))),
            "product.trades.0.product.fixed_rate",
            "send 0.0425.",
        ),
        ("cds", CDS | {"spread": 120}, "spread", "120 basis points, send 0.012."),
        ("cds", CDS | {"spread": 1.2}, "spread", "1.2%, send 0.012."),
        ("cds", CDS | {"hazard": 2}, "hazard", "send 0.02."),
        (
            "cds",
            CDS | {"hazard": QUOTES | {"cds_spreads": [90, 120]}},
            "hazard.cds_spreads.0",
            "0.009",
        ),
    ],
)
def test_the_field_and_the_value_that_was_meant_are_named(kind, request_, field, meant):
    (message,) = messages(kind, request_)
    assert message.startswith(f"{field} is ")
    assert meant in message


def test_the_job_takes_the_number_as_given_and_warns_first():
    job = mcrisk.run("cds", CDS | {"spread": 120})
    result, first = job["result"], job["diagnostics"]["warning_details"][0]
    premium = result["protection_leg"]["value"] - result["value"]["value"]
    assert premium == pytest.approx(120 * result["annuity"]["value"])
    assert (first["code"], first["message"]) == ("suspicious_unit", job.warnings[0])


@pytest.mark.parametrize("model", MODELS)
def test_ordinary_numbers_are_not_warned_of(model):
    assert (
        messages("price", priced(MODELS[model], portfolio(*((1, p) for p in PRODUCTS.values()))))
        == []
    )


def test_a_normal_volatility_at_a_rate_near_zero_is_not_warned_of():
    model = MODELS["sabr"] | {"forward": 0.0005, "shift": 0, "beta": 0, "alpha": 0.008}
    assert messages("price", priced(model)) == []


def test_one_mistake_in_every_trade_gives_a_short_list():
    swap = PRODUCTS["swap"] | {"fixed_rate": 4}
    trades = portfolio(*((1, copy.copy(swap)) for _ in range(500)))
    found = messages("price", priced(MODELS["vasicek"], trades))
    assert len(found) == 21
    assert found[-1].startswith("480 more fields")


def parts(annotation, seen):
    """Every class of object that a request may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if annotation not in seen:
            seen.add(annotation)
            for field in annotation.model_fields.values():
                parts(field.annotation, seen)
    else:
        for argument in typing.get_args(annotation):
            parts(argument, seen)
    return seen


def test_every_field_in_decimals_has_a_unit_or_a_range_that_refuses_a_percentage():
    specs = set()
    for kind in KINDS.values():
        if not issubclass(kind.request_type, MarketRequest):  # these refuse a percentage outright
            parts(kind.request_type, specs)
    unmarked = [
        f"{spec.__name__}.{name}"
        for spec in specs
        for name, field in spec.model_fields.items()
        if "decimal" in field_descriptions(spec).get(name, "").lower()
        and not units_of(spec)[name]
        and not re.search(r"\bl[et]=(1\b|0\.)", repr(field))
    ]
    assert set(unmarked) == {
        "CreditLossRequest.levels",
        "VarRequest.levels",
    }  # refused by a validator
