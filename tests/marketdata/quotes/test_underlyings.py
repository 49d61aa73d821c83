"""Forwards, volatilities by expiry, and correlations."""

import math

import numpy as np
import pytest

from mcrisk.schema.errors import Refusal
from tests.support.option_markets import by_scenario, day, graph_of

PAIRS = {
    "zero/EUR-ESTR/1Y": 0.02,
    "zero/GBP-SONIA/1Y": 0.05,
    "fx/EURUSD": 1.2,
    "fx/GBPUSD": 1.5,
}


def test_a_forward_drops_on_the_day_of_each_future_dividend():
    dividends = {f"dividend/X/{day(0)}": 9.0, f"dividend/X/{day(73)}": 2.0}
    times = np.array([0, 72, 73, 365]) / 365
    left = 100 - 2 * math.exp(-0.04 * 0.2) * np.array([0, 0, 1, 1])
    found = graph_of(dividends).underlying("X").forward(times).value
    assert found == pytest.approx(left * np.exp(0.03 * times), rel=1e-13)


def test_dividends_beyond_the_price_are_refused_by_name():
    underlying = graph_of({f"dividend/X/{day(73)}": 120.0}).underlying("X")
    with pytest.raises(Refusal) as refusal:
        underlying.forward(np.array([1.0]))
    assert refusal.value.location == ("quotes", f"dividend/X/{day(73)}")


@pytest.mark.parametrize("currency", ["USD", "EUR", "GBP"])
def test_a_cross_has_its_spot_on_the_spot_date_and_grows_by_parity(currency):
    times = np.array([2, 367]) / 365
    found = graph_of(PAIRS, currency).underlying("EURGBP").forward(times).value
    assert found == pytest.approx([0.8, 0.8 * math.exp(0.03)], rel=1e-13)


def test_total_variance_is_linear_between_expiries_today_and_in_scenarios():
    graph = graph_of({"vol/X/1Y": 0.2, f"vol/X/{day(730)}": 0.3})
    times = np.array([0.5, 1.5, 3.0])

    def variances(market):
        return market.underlying("X").total_variance(times, [80, 100, 120])

    expected = np.array([0.02, 0.11, 0.32])
    assert variances(graph).value == pytest.approx(expected)
    found = by_scenario(graph, variances, np.outer(graph.quotes.value, [1, 2]))
    assert found == pytest.approx(np.outer(expected, [1, 4]))
    assert not graph.warnings


def test_a_falling_total_variance_and_an_unused_flat_quote_are_named():
    graph = graph_of({"vol/X": 0.5, "vol/X/1Y": 0.3, "vol/X/2Y": 0.2, "vol/X/3Y": 0.3})
    assert graph.underlying("X").at_the_money_variance(np.array([1.5])).value == pytest.approx(0.09)
    unused, missed = graph.warnings
    assert (unused.code, missed.code) == ("quote_not_used", "quotes_missed")
    assert "vol/X/2Y" in missed.message
    assert "vol/X/3Y" not in missed.message


@pytest.mark.parametrize(
    ("quotes", "name", "cause"),
    [
        ({}, "X", "needs the quote vol/X"),
        ({}, "Y", "equity/<currency>/Y"),
        ({"vol/X/1Y": 0.2, f"vol/X/{day(365)}": 0.21}, "X", "quote the same thing"),
        ({f"vol/X/{days}D": 0.2 for days in range(1, 62)}, "X", "limits are"),
    ],
)
def test_missing_or_unusable_volatilities_are_refused(quotes, name, cause):
    with pytest.raises(Refusal, match=cause):
        graph_of(quotes).table.underlying(name).require_volatilities()


def test_correlations_are_found_in_either_order_and_change_sign_with_a_pair():
    graph = graph_of(PAIRS | {"correlation/EURUSD/X": 0.3, "correlation/X/USD": 0.2})
    found = graph.correlations(["X", "USDEUR", "USD"]).value
    assert found.tolist() == [[1, -0.3, 0.2], [-0.3, 1, 0], [0.2, 0, 1]]


def test_correlations_that_cannot_hold_together_are_refused_by_name():
    graph = graph_of({"correlation/A/B": 0.9, "correlation/A/C": 0.9})
    with pytest.raises(Refusal, match=r"correlation/A/C.*not positive semidefinite"):
        graph.correlations(["A", "B", "C"])
