"""What the language refuses and how it says so, and that no text can crash or hang the parser."""

import contextlib
import random
import sys

import pytest

import mcrisk
from mcrisk.analyses.price.request import PriceRequest
from mcrisk.graph.instructions import interpreter
from tests.scripting.copies import ONE_ASSET, TWO_ASSETS
from tests.support.pricing import black_scholes, multi_black_scholes, price, request
from tests.support.scripts import script


def refusal(product, model=None):
    with pytest.raises(mcrisk.RequestError) as caught:
        PriceRequest.read(request(model or black_scholes(), product))
    (error,) = caught.value.errors
    return f"{error.field}: {error.message}"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1\npay(strke)", "line 2, column 5: unknown name 'strke'; did you mean 'strike'?"),
        ("pay(mx(1, 2))", "line 1, column 5: unknown function 'mx'; did you mean 'max'?"),
        ("\n   é = 1\n   pay(é + y)", "line 3, column 12: unknown name 'y'"),
        ("if spot() > 1:\n  y = 1\npay(y)", "line 3, column 5: 'y' may have no value here"),
        ("total += 1", "line 1, column 1: 'total' may have no value here"),
        ("pay(spot)", "line 1, column 5: 'spot' is a function"),
        ("pay(max(spot() - 1, 0)", "line 1, column 4: '(' was never closed"),
        ("pay(2 ^ 3)", "line 1, column 5: '2 ^ 3' is not allowed: write a power as **"),
        ("pay(7 % 3)", "line 1, column 5: '7 % 3' is not allowed: the operators are"),
        (
            "for i in x: pay(1)",
            "line 1, column 1: 'for i in x: pay(1)' is not allowed: there are no",
        ),
        ("pay(math.exp(1))", "line 1, column 5: 'math.exp(1)' is not allowed: a name cannot"),
        ("pay('1')", "line 1, column 5: ''1'' is not allowed"),
        ("pay(1,000)", "line 1, column 1: pay() takes one argument, not 2"),
        ("pay(max(1))", "line 1, column 5: max() takes two arguments or more"),
        ("x = pay(1)", "line 1, column 5: pay() has no value"),
        ("max(spot(), 1)", "line 1, column 1: this value is not used"),
        ("stop()\npay(1)", "line 2, column 1: never runs"),
        ("time = 1", "line 1, column 1: 'time' is a word of the language"),
        ("pay(1e999)", "line 1, column 5: this number is too large"),
        ("pay(spot(-1))", "line 1, column 5: spot() takes nothing, an asset's number"),
        ("pay(spot(1))", "line 1, column 5: there is no such asset"),
        ("pay(spot('SPX'))", "line 1, column 5: the assets have no names here"),
        ("pay(1)\0", "line 1, column 7: the character U+0000 is not allowed"),
        ("# nothing", "has nothing but spaces and comments"),
        ("pay(1" + "+1" * 200 + ")", "line 1, column"),
        ("pay(" + "-" * 9000 + "1)", "is nested over 100 deep"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_an_error_gives_the_event_line_and_column(code, message):
    found = refusal(script(([1], "pay(1)"), ([1], code), strike=1))
    assert found.startswith(f"product.events.1.code: {message}")


@pytest.mark.parametrize(
    ("product", "message"),
    [
        (script(([2], "pay(1)")), "events.0.times: the time 2 is after the maturity"),
        (script(([], "pay(1)")), "events.0.times: is empty"),
        (script((1, "x = 1")), "events: never call pay"),
        (script((1, "pay(1)"), spot=1), "variables.spot: is a word of the language"),
        (script((1, "pay(1)"), **{"a b": 1}), "variables.a b: a name has only"),
        (script((1, "pay(1)" + " " * 10_000)), "events.0.code: "),
        (script(*[(1, "pay(1)" + " " * 9000)] * 12), "events: have 108,072 characters of code"),
        (script(*[(100_000, "pay(1)")] * 3), "events: have 300,000 dates in all"),
        (script((100_000, "pay(1)\n" * 20)), "events: have 8,000,000 operations"),
        (script((1, "pay(spot())")), "events.0.code: line 1, column 5: there are 2 assets"),
        (script((1, "pay(1)")) | {"assets": [2]}, "assets: the model's assets are numbered"),
        (script((1, "pay(1)")) | {"names": ["A"]}, "names: needs one entry for each asset"),
        (
            script((1, "pay(spot('SPY'))")) | {"names": ["SPX", "DAX"]},
            "events.0.code: line 1, column 5: no asset is named 'SPY'; did you mean 'SPX'?",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_limits_and_names_are_checked_before_any_work(product, message):
    assert refusal(product, multi_black_scholes()).startswith(f"product.{message}")


_TOKENS = [
    *"()()()[]{},,:;.=+-*/<>!@%&|^~\\'\"#\n\n\t 01jx_é\0\f\r\u2028\ud800\ufeff",
    *(
        "**",
        "==",
        "+=",
        ":=",
        "1e308",
        "9" * 5000,
        "0x1F",
        "True",
        "None",
        "...",
        "\n    ",
        "f'{x}'",
    ),
    *(
        " if ",
        " else ",
        "elif ",
        " and ",
        " or ",
        " not ",
        " in ",
        " is ",
        "lambda ",
        "del ",
        "pass",
    ),
    *("spot", "spot()", "pay", "stop()", "time", "log", "max", "owed", "__import__", "(" * 300),
]


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
def test_any_text_is_either_a_script_or_refused():
    generator, accepted = random.Random(0), 0
    products = [pair[1] for pair in (ONE_ASSET | TWO_ASSETS).values()]
    for _ in range(2000):
        product = generator.choice(products)
        code = generator.choice(product["events"])["code"]
        for _ in range(generator.randint(1, 3)):
            start = generator.randint(0, len(code))
            end = start + generator.choice([0, 0, 1, 5])
            code = code[:start] + generator.choice([*_TOKENS, code[start:end] * 40]) + code[end:]
        mutant = product | {"events": [{"times": 2, "code": code}, *product["events"]]}
        model = multi_black_scholes() if "spot(1)" in str(product) else black_scholes()
        with contextlib.suppress(mcrisk.RequestError):
            PriceRequest.parse(request(model, mutant))
            accepted += 1
    assert 30 < accepted < 1000


@pytest.mark.parametrize(
    "code",
    [
        "pay(spot()" + "+1" * 90 + ")",
        "x = spot()\n" + "x = max(x - 1, x / 2)\n" * 440 + "pay(x)",
        "if spot() < 0: pay(0)\n" + "".join(f"elif spot() < {i}: pay({i})\n" for i in range(90)),
        "pay(" + " or ".join(f"spot() < {i}" for i in range(500)) + ")",
        "pay(spot() ** 2 ** 3 ** 4 ** 0 > 9 ** 99)",
    ],
    ids=["deep", "long", "many branches", "wide", "powers"],
)
def test_code_at_the_limits_runs(code):
    body = request(black_scholes(), script((2, code)), paths=256) | {"method": "adjoint"}
    assert mcrisk.run("greeks", body)["status"] == "succeeded"


def test_a_new_script_generates_and_compiles_nothing():
    def generated():
        return {name for name in sys.modules if name.startswith("mcrisk_generated")}

    price(black_scholes(), script((3, "pay(spot())")), "none", paths=64)
    before = generated()
    price(
        black_scholes(), script((2520, "pay(sqrt(spot()) if time > 0.5 else 0)")), "none", paths=64
    )
    assert generated() == before
    assert len(interpreter().signatures) == 1
