"""Historical VaR of a book of swaps beside QuantLib, and VaR and stress of a large mixed book."""

import gc
import json
from datetime import timedelta

import numpy as np

from benchmarks.books import quantlib_swaps, swap_book
from benchmarks.harness import (
    Json,
    best_seconds,
    peak_megabytes,
    ratio_heading,
    result_of,
    row,
    service,
    times,
)
from tests.analyses.book_var.histories import as_csv, random_levels, scenario_quotes
from tests.books.credit_samples import cds
from tests.books.quantlib_book import quantlib_market
from tests.books.samples import AS_OF, RandomTrades, market
from tests.support.service import Service

_LEVEL = 0.99


def quantlib_var(request: Json, levels: dict[str, np.ndarray], days: int) -> float:
    """Curves and swaps are built once. Each day sets every quote, and every curve follows."""
    with quantlib_market(request["market"]) as quoted:
        value, losses = quantlib_swaps(quoted, request["trades"]), []
        today = value()
        for day in range(days):
            for id, level in scenario_quotes(request["market"], levels, day, day + 1).items():
                quoted.quotes[id].setValue(level)
            losses.append(today - value())
    return float(np.quantile(losses, _LEVEL, method="inverted_cdf"))


def mixed_book(count: int) -> Json:
    """In five currencies: 60% linear trades of every type, and 10% each of equity options, FX
    options, swaptions and caps, and CDS."""
    random, fields = np.random.default_rng(2), market(fixing_days=1600)
    expiries, names = ["3M", "1Y", "2Y", "5Y"], [f"NAME{number}" for number in range(20)]
    fields["quotes"] |= {
        **{f"vol/{u}/{t}": v for u, v in (("ACME", 0.3), ("EURUSD", 0.08)) for t in expiries},
        **{f"vol/USD-SOFR/{t}/{tenor}": 0.009 for t in expiries for tenor in ("1Y", "5Y", "10Y")},
        **{f"cds/{name}/{t}Y": 0.006 + 0.001 * t for name in names for t in (1, 3, 5, 10)},
    }

    def day() -> str:
        return str(AS_OF + timedelta(int(random.integers(30, 1500))))

    def vanilla(underlying: str, spot: float, quantity: float) -> Json:
        terms = {"option": ("call", "put")[random.integers(2)], "maturity": day()}
        terms |= {"strike": spot * random.uniform(0.8, 1.2), "quantity": quantity}
        return {"type": "vanilla", "underlying": underlying} | terms

    def rate_option(number: int) -> Json:
        terms = {"index": "USD-SOFR", "notional": 1e7, "maturity": f"{random.integers(1, 11)}Y"}
        strike = random.uniform(0.03, 0.05)
        if number % 2:
            return terms | {"type": "cap", "option": "call", "strike": strike, "start": day()}
        return terms | {
            "type": "swaption",
            "side": "payer",
            "fixed_rate": strike,
            "exercise": day(),
        }

    trades = RandomTrades(2).book(count * 6 // 10)
    for number in range(count // 10):
        swap = cds(name=names[number % 20], maturity=f"{random.integers(1, 11)}Y")
        trades += [
            vanilla("ACME", 84.5, 1e4),
            vanilla("EURUSD", 1.17, 1e6),
            rate_option(number),
            swap,
        ]
    trades = [trades[place] | {"id": f"t{place}"} for place in random.permutation(len(trades))]
    return {"market": fields, "trades": trades, "currency": "USD"}


def _with_history(server: Service, request: Json, levels: dict[str, np.ndarray], days: int) -> str:
    reply = server.client.post("/v1/histories", content=as_csv(AS_OF, levels))
    return json.dumps(request | {"history": reply.raise_for_status().json()["id"], "window": days})


def _beside_quantlib() -> None:
    request, days = swap_book(1_000), 250
    del request["risk"]
    levels, found = random_levels(request["market"], days), {}
    with service() as server:
        body = _with_history(server, request, levels, days)
        ours, theirs = best_seconds(
            lambda: found.update(ours=result_of(server, "book-var", body)["var"][0]["value"]),
            lambda: found.update(theirs=quantlib_var(request, levels, days)),
            rounds=3,
        )
    row(
        f"1,000 swaps, historical VaR over {days} days",
        f"{1e3 * ours:.0f} ms, VaR {found['ours']:,.0f}",
        f"QuantLib, {theirs:.1f} s, VaR {found['theirs']:,.0f}",
        times(theirs / ours),
    )


def _at_ten_times(kind: str, what: str) -> None:
    books, days = [mixed_book(1_000), mixed_book(10_000)], 1_000
    shifts = [[{"quotes": "rate/*", "add": 0.001 * step}] for step in range(-10, 10)]
    scenarios = [{"name": str(number), "shifts": one} for number, one in enumerate(shifts)]
    with service() as server:
        small, large = (
            _with_history(server, book, random_levels(book["market"], days), days)
            if kind == "book-var"
            else json.dumps(book | {"scenarios": scenarios})
            for book in books
        )
        gc.disable()  # as timeit does: collections in this process grow faster than its JSON
        small_seconds, large_seconds = best_seconds(
            lambda: result_of(server, kind, small), lambda: result_of(server, kind, large), rounds=2
        )
        gc.enable()
        memory = peak_megabytes(server)
    row(
        f"10,000 mixed trades, {what}",
        f"{large_seconds:.1f} s, {memory:.0f} MB",
        f"1,000 of them, {small_seconds:.2f} s",
        times(large_seconds / small_seconds),
    )


def book_risk() -> None:
    ratio_heading("VaR and stress of a book, one core")
    _beside_quantlib()
    _at_ten_times("book-var", "historical VaR over 1,000 days")
    _at_ten_times("book-stress", "20 stress scenarios by trade")
