"""Stress tests that cannot be run, and scenarios that cannot be valued."""

from functools import partial

import pytest

from mcrisk.analyses.book_stress import request, scenario_request
from tests.analyses.book_stress.jobs import refused, scenarios
from tests.books.credit_samples import cds, credit_market
from tests.books.options.samples import FLAT, exchange, script, trade
from tests.books.samples import small_market, swap
from tests.support.option_markets import day, market

errors = partial(refused, "book-stress")
UP = scenarios(up=[("rate/*", "add", 0.01)])
DIVIDEND = "dividend/X/2027-03-01"
PAYING = market(FLAT | {DIVIDEND: 2})


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({}, "scenarios", "give scenarios or ladder"),
        ({"scenarios": UP, "ladder": [{"quotes": "*", "add": [0]}]}, "scenarios", "one of the two"),
        ({"scenarios": UP * 2}, "scenarios.1.name", "also the name of scenario number 1"),
        ({"ladder": [{"quotes": "*"}]}, "ladder.0.add", "give add or multiply"),
        ({"ladder": [{"quotes": "*", "add": [0]}] * 3}, "ladder", "2"),
        ({"ladder": [{"quotes": "vol/*", "add": [0]}]}, "ladder.0.quotes", "matches no quote"),
        (
            {"ladder": [{"quotes": "rate/USD-SOFR", "add": [0]}]},
            "ladder.0.quotes",
            "'rate/USD-SOFR/*'",
        ),
        ({"ladder": [{"quotes": "rate/USD-SOFR/?Y", "add": [0]}]}, "ladder.0.quotes", "no quote"),
        ({"ladder": [{"quotes": "fixing/*", "add": [0]}]}, "ladder.0.quotes", "only past fixings"),
        (
            {"scenarios": UP + scenarios(typo=[("*", "add", 0), ("rate/USD-SOFT/5Y", "add", 0)])},
            "scenarios.1.shifts.1.quotes",
            "did you mean 'rate/USD-SOFR/5Y'",
        ),
        ({"scenarios": scenarios(bp=[("rate/*", "add", 100)])}, "scenarios.0", "percentage"),
        ({"scenarios": scenarios(big=[("*", "multiply", 1e300)] * 2)}, "scenarios.0", "'big'"),
        (
            {"scenarios": UP, "simulation": {"estimate_bias": True}},
            "simulation.estimate_bias",
            "book-price",
        ),
        (
            {"scenarios": UP, "simulation": {"variance_reduction": ["sobol", "multilevel"]}},
            "simulation.variance_reduction.1",
            "book-price",
        ),
    ],
)
def test_a_bad_request_names_its_field(fields, field, words):
    quotes = small_market()
    quotes["quotes"]["fixing/USD-SOFR/2026-12-18"] = 0.04
    [(found, message)] = errors(quotes, [swap()], **fields)
    assert found == field and words in message


@pytest.mark.parametrize("tried", [3, 0], ids=["in the check", "in the job"])
@pytest.mark.parametrize(
    ("quotes", "book", "shift", "cause"),
    [
        (small_market(), swap(), ("rate/*/5Y", "add", 0.9), "rate/USD-SOFR/5Y: no curve can meet"),
        (credit_market(), cds(), ("cds/ACME/5Y", "multiply", 0.1), "cds/ACME/5Y: "),
        (market(FLAT), trade("vanilla"), ("vol/X", "add", -0.3), "vol/X: is -0.05"),
        (PAYING, trade("vanilla"), ("equity/*", "multiply", 0.01), f"{DIVIDEND}: "),
        (market(FLAT), exchange(), ("correlation/*", "add", 0.7), "correlation/X/Y: "),
        (PAYING, exchange(), ("equity/*", "multiply", 0.01), f"{DIVIDEND}: "),
    ],
    ids=["curve", "hazard", "range", "dividend", "correlation", "simulated"],
)
def test_a_scenario_that_cannot_be_valued_is_named(monkeypatch, tried, quotes, book, shift, cause):
    monkeypatch.setattr(scenario_request, "_TRIED_SCENARIOS", tried)
    asked = scenarios(sound=[], broken=[shift])
    [(field, message)] = errors(quotes, [book], scenarios=asked, simulation={"paths": 64})
    assert field == "scenarios.1"
    assert message.startswith(f"the scenario 'broken' cannot be valued: {cause}")


def test_a_script_that_fails_only_in_a_scenario_is_named_with_its_line():
    book = [script(events=[([day(1)], "pay(log(spot() - 50))")])]
    asked = scenarios(halved=[("equity/*", "multiply", 0.5)])
    [(_, message)] = errors(market(FLAT), book, scenarios=asked, simulation={"paths": 64})
    assert "'halved'" in message and "line 1" in message


def test_a_ladders_failed_steps_are_named_and_then_counted():
    ladder = [{"quotes": "equity/USD/X", "add": [-10.0 * step for step in range(30)]}]
    found = errors(market(FLAT), [trade("vanilla")], ladder=ladder)
    assert found[0][1].startswith("the step equity/USD/X -100 cannot be valued")
    assert found[10:] == [("ladder", "10 more scenarios, at least, cannot be valued either")]


def test_limits_on_the_size(monkeypatch):
    monkeypatch.setattr(request, "MAX_TRADE_FIGURES", 1)
    [(field, message)] = errors(small_market(), [swap(), swap("b")], scenarios=UP)
    assert field == "scenarios" and "Set by_trade to false" in message
    monkeypatch.setattr(request, "MAX_MOVES", 1)
    [(_, message)] = errors(small_market(), [swap()], scenarios=UP)
    assert "would move 2 quotes" in message
