"""A request that a model cannot serve names the field at fault."""

import pytest

import mcrisk
from tests.models.catalogue import SURFACE, bond, model
from tests.support.pricing import option, request

CALL = option("vanilla")
SWAP = {"type": "swap", "side": "payer", "fixed_rate": 0.04, "maturity": 3}
CAPLET = {"type": "caplet", "option": "call", "strike": 0.04, "start": 1, "end": 1.5}


def refusals(m, product, **simulation):
    with pytest.raises(mcrisk.RequestError) as caught:
        mcrisk.run("price", request(m, product, **simulation))
    return {error.field: error.message for error in caught.value.errors}


def surface(**fields):
    return model("local_volatility", surface=SURFACE | fields)


@pytest.mark.parametrize(
    ("m", "product", "field"),
    [
        (model("heston", rho=-1.01), CALL, "model.rho"),
        (model("sabr", rho=1.01), CALL, "model.rho"),
        (model("sabr", forward=-0.01), CALL, "model.forward"),
        (model("cev", beta=1.2), CALL, "model.beta"),
        (model("cir", r0=-0.01), bond(1), "model.r0"),
        (surface(volatilities=[[0.2] * 3, [0.2] * 2]), CALL, "model.surface.volatilities.1"),
        (surface(volatilities=[[0.2] * 3]), CALL, "model.surface.volatilities"),
        (surface(volatilities=[[1, 1, -1], [1, 1, 1]]), CALL, "model.surface.volatilities.0.2"),
        (surface(levels=[60, 60, 100]), CALL, "model.surface.levels"),
        (model("lmm", forwards=[0.01, -0.01]), bond(1), "model.forwards.1"),
        (model("lmm", volatilities=[0.2]), bond(1), "model.volatilities"),
        (
            model("lmm", volatilities={"a": -1, "b": 0, "c": 1, "d": 0.2}),
            bond(1),
            "model.volatilities",
        ),
        (model("lmm"), bond(6.5), "product.maturity"),
        (model("hyperbolic"), CAPLET, "product.type"),
        (model("heston"), SWAP, "product.type"),
        (model("vasicek"), CALL, "product.type"),
        (model("vasicek"), SWAP | {"start": -0.2, "maturity": 2.8}, "product.current_fixing"),
        (model("vasicek"), SWAP | {"start": 1, "current_fixing": 0.03}, "product.current_fixing"),
        (model("vasicek"), CAPLET | {"end": 1}, "product.end"),
    ],
)
def test_the_field_is_named(m, product, field):
    assert list(refusals(m, product)) == [field]


@pytest.mark.parametrize(
    ("m", "product", "offered"),
    [
        (model("heston"), CALL, "quadratic_exponential"),
        (model("sabr"), CALL, "euler"),
        (model("local_volatility"), CALL, "milstein"),
        (model("lmm"), bond(1), "predictor_corrector"),
        (model("hyperbolic", scale=100), bond(1), "weak_order_2"),
    ],
)
def test_a_missing_scheme_is_answered_with_those_that_exist(m, product, offered):
    assert offered in refusals(m, product, scheme="exact")["simulation.scheme"]
