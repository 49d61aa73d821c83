"""A bad request is refused with the field and the cause."""

import copy
import math

import pytest

import mcrisk
from mcrisk.examples import examples
from mcrisk.kinds import KINDS
from mcrisk.schema import limits
from mcrisk.schema.decoding import decode_json

ABSENT = object()
THREE_ASSETS = {
    "type": "multi_black_scholes",
    "spots": [100, 90, 80],
    "volatilities": [0.2, 0.3, 0.4],
    "correlation": 0.5,
    "rate": 0.04,
}
BASKET = {"type": "basket", "option": "call", "strike": 100, "maturity": 1, "weights": [1, 1, 1]}


def changed(request, path, value):
    request = holder = copy.deepcopy(request)
    *parents, last = path.split(".") if isinstance(path, str) else path
    for key in parents:
        holder = holder[key]
    if value is ABSENT:
        del holder[last]
    else:
        holder[last] = value
    return request


def refusals(request, kind="price"):
    with pytest.raises(mcrisk.RequestError) as caught:
        mcrisk.run(kind, request)
    return {error.field: error.message for error in caught.value.errors}


def assert_refused(request, field, cause):
    found = refusals(request)
    assert list(found) == [field] and cause in found[field], found


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("model", ABSENT, "is required"),
        ("model", 5, "must be an object"),
        ("model.type", ABSENT, "is required"),
        ("model.type", "black_sholes", "did you mean 'black_scholes'"),
        ("model.volatilty", 0.2, "did you mean 'volatility'"),
        ("model.volatility", math.nan, "finite"),
        ("model.volatility", -0.2, "greater than or equal to 0"),
        ("model.volatility", "0.2", "number"),
        ("model.rate", math.inf, "finite"),
        ("model.spot", 0, "greater than 0"),
        ("model.spot", True, "number"),
        ("product.option", "cal", "'call'"),
        ("product.asset", 1, "asset"),
        ("product.maturity", -1, "past"),
        ("product.maturity", limits.YEARS + 1, f"{limits.YEARS:g}"),
        ("product.maturity", "2030-06-15", "valuation_date"),
        ("product.maturity", "15/06/2030", "ISO date"),
        ("product.fixings", limits.DATES + 1, str(limits.DATES)),
        ("product.fixings", 2.5, "integer"),
        ("product.fixings", [], "at least one"),
        ("product.fixings", [0.5, 1, 0.5], "repeated"),
        ("product.fixings", [0.5, 2], "after the maturity"),
        ("valuation_date", "2030-02-30", "ISO date"),
        ("simulation.paths", 1, "2"),
        ("simulation.paths", limits.PATHS + 1, str(limits.PATHS)),
        ("simulation.seed", -1, "0"),
        ("simulation.confidence", 95, "less than"),
        ("simulation.scheme", "eulr", "exact"),
        ("simulation.target", {"std_error": 0.1}, "not both"),
        ("simulation.variance_reduction", ["sobol", "stratified"], "do not combine"),
    ],
)
def test_a_bad_field(asian, path, value, cause):
    assert_refused(changed(asian(paths=100), path, value), path, cause)


@pytest.mark.parametrize(
    ("path", "value", "inner", "cause"),
    [
        ("model.rate", {"times": [1, 2], "zero_rates": [0.1]}, "zero_rates", "times has 2"),
        ("model.rate", {"times": [1, 1], "zero_rates": [0, 0]}, "times", "repeated"),
        ("model.volatility", {"times": [2, 1], "volatilities": [1, 2]}, "volatilities.0", "falls"),
        ("simulation.variance_reduction", ["sobel"], "0.type", "did you mean 'sobol'"),
        ("simulation.variance_reduction", ["sobol", "sobol"], "1", "twice"),
        ("product", BASKET, "weights", "1, not 3"),
        (
            "product",
            {"type": "portfolio", "trades": [{"product": BASKET | {"option": "both"}}]},
            "trades.0.product.option",
            "'call'",
        ),
    ],
)
def test_a_bad_part_of_a_field(asian, path, value, inner, cause):
    assert_refused(changed(asian(paths=100), path, value), f"{path}.{inner}", cause)


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"correlation": 1.1}, "correlation", "less than or equal to 1"),
        ({"correlation": -0.6}, "correlation", "at least -0.5"),
        ({"correlation": [[1, 0], [0, 1]]}, "correlation", "3 rows"),
        ({"correlation": [[1, 0, 0], [0, 0.9, 0], [0, 0, 1]]}, "correlation.1.1", "diagonal"),
        ({"correlation": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "correlation.0.1", "symmetric"),
        ({"correlation": [[1, 1, -1], [1, 1, 1], [-1, 1, 1]]}, "correlation", "semidefinite"),
        ({"volatilities": [0.2]}, "volatilities", "spots has 3"),
        ({"dividend_yields": [0, 0]}, "dividend_yields", "spots has 3"),
        ({"spots": [1] * (limits.ASSETS + 1)}, "spots", str(limits.ASSETS)),
    ],
)
def test_a_bad_set_of_assets(change, field, cause):
    assert_refused({"model": THREE_ASSETS | change, "product": BASKET}, f"model.{field}", cause)


@pytest.mark.parametrize("correlation", [1, -0.5, [[1, 1, 0], [1, 1, 0], [0, 0, 1]]])
def test_a_singular_correlation_is_valid(correlation):
    model = THREE_ASSETS | {"correlation": correlation}
    job = mcrisk.run("price", {"model": model, "product": BASKET, "simulation": {"paths": 1e3}})
    assert job["status"] == "succeeded"


def test_sizes_that_are_too_large_only_together(asian):
    request = changed(asian(steps_per_year=limits.DATES), "product.maturity", 2)
    (message,) = refusals(request).values()
    assert "limit" in message


def test_a_date_is_its_days_over_365(asian, bits):
    request = changed(asian(paths=1000, seed=1), "product.maturity", 366 / 365)
    dated = changed(request, "product.maturity", "2029-01-01") | {"valuation_date": "2028-01-01"}
    assert bits(mcrisk.run("price", dated)) == bits(mcrisk.run("price", request))
    assert_refused(dated | {"valuation_date": "2029-01-02"}, "product.maturity", "past")


def test_several_mistakes_are_reported_together(asian):
    request = changed(asian(paths=1), "model.spot", -1)
    assert refusals(request).keys() == {"model.spot", "simulation.paths"}


def test_an_unknown_kind(asian):
    assert "did you mean 'price'" in refusals(asian(), kind="prise")["kind"]


def places_of_numbers(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:2]):
            yield from places_of_numbers(item, (*path, key))
    elif type(value) in (int, float):
        yield path


@pytest.mark.parametrize("kind", KINDS)
def test_nan_in_place_of_any_number_of_an_example(kind):
    cases = [(r, path) for r in examples(kind).values() for path in places_of_numbers(r)]
    assert cases
    for request, path in cases:
        assert ".".join(map(str, path)) in refusals(changed(request, path, math.nan), kind)


@pytest.mark.parametrize("body", [None, [], "text"])
def test_a_body_that_is_no_object(body):
    assert_refused(body, "body", "must be an object")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"", "not JSON"),
        (b'{\n"model": ?}', "line 2, column 10"),
        (b'"\xff"', "UTF-8"),
        (b"[" * 10**6, "nested too deeply"),
        (b"1" * 5000, "too many digits"),
    ],
    ids=["empty", "syntax", "encoding", "depth", "digits"],
)
def test_text_that_cannot_be_decoded(text, cause):
    with pytest.raises(mcrisk.RequestError, match=f"^body: .*{cause}"):
        decode_json(text)


def test_every_unknown_field_is_listed_beside_the_other_faults(asian):
    request = changed(asian(pathz=5), "model.spot", -1) | {"lable": "x", "<colour>": 1}
    request["product"]["strik"] = request["product"].pop("maturity")
    request["model"]["volatilty"] = request["model"].pop("volatility")
    found = refusals(request)
    unknown = {"lable", "<colour>", "simulation.pathz", "product.strik", "model.volatilty"}
    assert set(list(found)[:5]) == unknown
    assert set(list(found)[5:]) == {"model.spot", "product.maturity"}
    assert found["lable"] == "unknown field; did you mean 'label'?"


def test_errors_past_the_limit_are_mentioned(asian):
    request = asian() | {f"field_{i}": 0 for i in range(limits.ERRORS + 7)}
    found = refusals(request)
    assert len(found) == limits.ERRORS + 1 and "more errors" in found["body"]


@pytest.mark.parametrize("text", ["\ud800", "x" * 10**6], ids=["surrogate", "long"])
def test_a_users_text_is_quoted_short_and_printable(asian, text):
    paths = ["model.type", "product.maturity", "product.option", "label", "simulation.scheme"]
    for request in [asian() | {text: 1}, *(changed(asian(), path, text) for path in paths)]:
        ((field, message),) = refusals(request).items()
        assert len((field + message).encode()) < 500


def test_a_bad_valuation_date_is_not_blamed_on_the_other_dates(asian):
    request = changed(asian(), "product.maturity", "2029-01-01") | {"valuation_date": "1/1/28"}
    assert_refused(request, "valuation_date", "ISO date")


def test_a_label_changes_no_result(asian, bits):
    request = asian(paths=1000, seed=1)
    assert bits(mcrisk.run("price", request | {"label": "é"})) == bits(mcrisk.run("price", request))
