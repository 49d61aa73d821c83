"""Each risk of random options, against moving its quote and fitting everything again."""

from dataclasses import replace

import numpy as np
import pytest

from mcrisk.analyses.book_price.plan import BookPricePlan
from mcrisk.analyses.book_price.request import BookPriceRequest
from mcrisk.books.valuation import BlockValuation
from mcrisk.graph import constant, stack
from mcrisk.montecarlo.executor import Executor
from mcrisk.simulation.driver import ReplayDriver
from tests.books.options.samples import barrier, exchange, priced, smile, trade
from tests.books.samples import book_price
from tests.support.option_markets import by_scenario, day, market
from tests.support.pricing import assert_close
from validation.references import digital_call, down_and_out_call

QUOTES = smile((182, 365), (85, 100, 115)) | {
    f"dividend/X/{day(100)}": 1.0,
    "equity/USD/Y": 96.0,
    "vol/Y/6M": 0.21,
    "vol/Y/2Y": 0.23,
    "correlation/X/Y": 0.4,
    "zero/EUR-ESTR/1Y": 0.02,
    "fx/EURUSD": 1.2,
    "vol/EURUSD": 0.08,
}


def risks(job, quote_ids):
    """`[trade, quote]`."""
    trades = job["result"]["trades"].values()
    found = [[t["risk"].get(id, {"value": 0.0})["value"] for id in quote_ids] for t in trades]
    whole = [job["result"]["risk"].get(id, {"value": 0.0})["value"] for id in quote_ids]
    assert np.sum(found, axis=0) == pytest.approx(whole, rel=1e-9, abs=1e-9)
    return np.array(found)


def random_terms(random, spot):
    return {
        "option": str(random.choice(["call", "put"])),
        "strike": spot * random.uniform(0.9, 1.1),
        "maturity": day(random.integers(120, 500)),
        "quantity": random.normal(),
    }


@pytest.mark.parametrize("seed", range(2))
def test_closed_forms_and_lattices(seed):
    random = np.random.default_rng(seed)
    kinds = [("vanilla", {}), ("digital", {"cash": 10}), ("vanilla", {"exercise": "american"})]
    trades = [
        trade(type, f"{name}-{n}", underlying=name, **random_terms(random, spot), **fields)
        for name, spot in (("X", 100), ("Y", 96), ("EURUSD", 1.2))
        for n, (type, fields) in enumerate(kinds)
    ]
    fields = {"market": market(QUOTES), "trades": trades, "currency": "EUR"}
    request = BookPriceRequest.parse(fields)
    graph, block = request.market_graph, request.survey.only_block
    today = graph.quotes.value
    bumps = 1e-6 * np.maximum(today, 1.0)
    moved = today[:, None] + np.hstack([np.diag(bumps), -np.diag(bumps)])
    up, down = np.hsplit(by_scenario(graph, lambda m: BlockValuation(block, m).values, moved), 2)
    found = risks(book_price(**fields, risk="by_trade"), fields["market"]["quotes"])
    assert found == pytest.approx((up - down) / (2 * bumps), rel=1e-3, abs=1e-3)


def refitted_differences(plan, bumped_markets):
    """`[trade, quote]`: central differences of a group's values, on the very paths of its run."""
    request, base = plan.request, plan._valuation.paths

    def payoffs(moved):
        setup = replace(base.setup, bumps=request.bumps_to(moved))
        parts = request.pricer.value(setup, ReplayDriver(base.driver)).integrand.parts
        rate = request.exchange_rate(moved) / request.exchange_rate(request.market)
        return stack([part.value for part in parts]) * rate

    slopes = [(payoffs(up) - payoffs(down)) / (2 * bump) for bump, up, down in bumped_markets]
    estimator = plan._estimator().with_means({"slopes": stack(slopes)})
    assert plan.chunks == 1
    tally = Executor(estimator, plan.sampling.batching, (request.seed, "paths")).tally(0)
    return estimator.columns.split(tally.samples.moments.mean)["slopes"].T


@pytest.mark.parametrize("model", ["local_volatility", "heston"])
def test_simulated_trades_on_the_same_paths(model):
    random = np.random.default_rng(5)
    trades = [
        trade("asian", fixings=3, **random_terms(random, 100)),
        barrier(barrier=80, **random_terms(random, 100)),
        exchange(quantity=2),
        trade("lookback", underlying="EURUSD", monitoring=4, **random_terms(random, 1.2)),
    ]
    simulation = {"paths": 512, "seed": 1, "variance_reduction": "none"}
    trades = [one | {"model": model} for one in trades[:-1]] + trades[-1:]
    quotes = QUOTES
    if model == "heston":
        # Where the variance reaches 0, a path is too sensitive for a bump to find its slope.
        gentle = smile((182, 365), (85, 100, 115), steepness=0.3)
        quotes = {id: quotes[id] for id in quotes if not id.startswith("vol/Y")} | gentle
        quotes |= {id.replace("X", "Y"): value for id, value in gentle.items()}
    else:  # Milstein's step jumps where a path crosses a level of the table
        simulation |= {"scheme": "euler", "steps_per_year": 160}
    fields = {"market": market(quotes), "trades": trades}
    fields |= {"currency": "EUR", "risk": "by_trade", "simulation": simulation}
    request = BookPriceRequest.parse(fields)
    plan, graph = BookPricePlan.make(request), request.market_graph
    markets = [
        (bump.max(), *(graph.with_quotes(constant(graph.quotes.value + b)) for b in (bump, -bump)))
        for bump in np.diag(1e-5 * np.maximum(graph.quotes.value, 1.0))
    ]
    expected = np.vstack([refitted_differences(plan._group_plan(n), markets) for n in range(3)])
    found = risks(book_price(**fields), fields["market"]["quotes"])
    # A refit stops at a tolerance, and a few paths cross a kink within the bump.
    gaps = abs(found - expected) - 2e-3 * abs(expected)
    assert (gaps / abs(expected).max(axis=1, keepdims=True)).max(axis=1) == pytest.approx(
        0, abs=5e-4
    )


def test_a_simulated_vanilla_has_the_bucketed_vega_of_the_closed_form():
    terms = {"option": "put", "strike": 92, "maturity": day(300)}
    trades = [trade("vanilla", **terms), trade("asian", fixings=1, **terms)]
    exact, simulated = priced(QUOTES, trades, 2**16, risk="by_trade")["result"]["trades"].values()
    vega = sum(abs(risk["value"]) for id, risk in exact["risk"].items() if id.startswith("vol"))
    for id, risk in exact["risk"].items():
        scale = vega if id.startswith("vol") else abs(risk["value"])
        assert_close(simulated["risk"][id], risk["value"], bias=0.01 * scale)  # steps and levels
        assert simulated["risk"][id]["std_error"] < 0.01 * scale


def test_the_risk_of_a_payoff_that_jumps_is_its_formulas():
    paying = {"times": 1, "code": "pay(10 if spot() > 105 else 0)"}
    trades = [barrier(), trade("script", option=None, strike=None, events=[paying])]
    job = priced({"vol/X": 0.25, "dividend_yield/X": 0.0}, trades, 2**16, risk="by_trade")
    formulas = {
        "barrier": lambda spot, sigma, rate: down_and_out_call(spot, 105, 85, sigma, rate, 1),
        "script": lambda spot, sigma, rate: 10 * digital_call(spot, 105, sigma, rate, 1),
    }
    today = np.array([100, 0.25, 0.04])
    for id, formula in formulas.items():
        risk = job["result"]["trades"][id]["risk"]
        for quote, move in zip(
            ("equity/USD/X", "vol/X", "zero/USD-SOFR/1Y"), 1e-5 * np.eye(3), strict=True
        ):
            truth = (formula(*today + move) - formula(*today - move)) / 2e-5
            assert_close(risk[quote], truth, bias=1e-3 * abs(truth))  # of the smoothing
            assert 0 < risk[quote]["std_error"] < 0.03 * abs(truth)
