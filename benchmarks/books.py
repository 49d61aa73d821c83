"""Books from quotes, with risk to every quote: swaps beside QuantLib and at a large size, and
equity options."""

import gc
import json
from collections.abc import Callable
from datetime import timedelta

import numpy as np
import QuantLib as ql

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
from tests.books.options.samples import smile
from tests.books.quantlib_book import QuantLibMarket, quantlib_market
from tests.books.samples import AS_OF, rate_quotes
from tests.support.service import Service

_BUMP = 1e-6
_OPTION_PATHS = 2**14


def swap_book(count: int) -> Json:
    """SOFR and Euribor swaps of 1 to 30 years, starting within a year, on 53 quotes."""
    random = np.random.default_rng(1)
    quotes = rate_quotes("USD-SOFR") | rate_quotes("EUR-ESTR") | rate_quotes("EUR-EURIBOR-6M")
    trades = [
        {
            "id": f"swap-{number}",
            "type": "swap",
            "index": ("USD-SOFR", "EUR-EURIBOR-6M")[number % 2],
            "side": ("payer", "receiver")[random.integers(2)],
            "notional": 1_000_000 * int(random.integers(1, 100)),
            "fixed_rate": round(random.uniform(0.02, 0.05), 5),
            "start": str(AS_OF + timedelta(int(random.integers(2, 365)))),
            "maturity": f"{random.integers(1, 31)}Y",
        }
        for number in range(count)
    ]
    market = {"as_of": str(AS_OF), "quotes": quotes | {"fx/EURUSD": 1.17}}
    return {"market": market, "trades": trades, "currency": "USD", "risk": True}


def quantlib_swaps(market: QuantLibMarket, trades: list[Json]) -> Callable[[], float]:
    """A function that gives the swaps' value at the market's quotes as they then are."""
    swaps: dict[str, list[ql.Swap]] = {"USD": [], "EUR": []}
    engines = {name: ql.DiscountingSwapEngine(market.discounting[name]) for name in swaps}
    for trade in trades:
        legs, currency = market.swap_legs(trade), trade["index"][:3]
        swap = ql.Swap(*(legs if trade["side"] == "payer" else legs[::-1]))
        swap.setPricingEngine(engines[currency])
        swaps[currency].append(swap)

    def value() -> float:
        return sum(
            market.exchange_rate(currency) * sum(swap.NPV() for swap in held)
            for currency, held in swaps.items()
        )

    return value


def option_book(vanillas: int = 1_000, barriers: int = 100, underlyings: int = 10) -> Json:
    """Options of a month to two years. Each underlying has a skew of 6 expiries by 9 strikes."""
    random, quotes = np.random.default_rng(1), rate_quotes("USD-SOFR")
    for name in (f"S{number}" for number in range(underlyings)):
        quotes |= {f"equity/USD/{name}": 100.0, f"dividend_yield/{name}": 0.01}
        quotes |= smile((30, 91, 182, 365, 547, 730), name=name)

    def option(kind: str, number: int) -> Json:
        return {
            "id": f"{kind}-{number}",
            "type": kind,
            "underlying": f"S{number % underlyings}",
            "option": ("call", "put")[random.integers(2)],
            "strike": round(random.uniform(80, 120)),
            "maturity": str(AS_OF + timedelta(int(random.integers(30, 730)))),
            "quantity": int(random.integers(1, 1_000)),
        }

    trades = [option("vanilla", number) for number in range(vanillas)]
    for number in range(barriers):
        direction, low, high = (("down", 70, 90), ("up", 115, 140))[random.integers(2)]
        level = {"direction": direction, "barrier": round(random.uniform(low, high))}
        trades.append(option("barrier", number) | level | {"knock": ("in", "out")[number % 3 > 0]})
    market = {"as_of": str(AS_OF), "quotes": quotes}
    simulation = {"paths": _OPTION_PATHS, "seed": 1}
    return {"market": market, "trades": trades, "risk": True, "simulation": simulation}


def quantlib_risk(request: Json) -> tuple[float, dict[str, float]]:
    """The value and its risks. Curves and swaps are built once, and each quote is bumped one way;
    QuantLib then values again only the swaps that depend on that quote."""
    with quantlib_market(request["market"]) as market:
        value = quantlib_swaps(market, request["trades"])
        base, risk = value(), {}
        for id, quote in market.quotes.items():
            level = quote.value()
            quote.setValue(level + _BUMP)
            risk[id] = (value() - base) / _BUMP
            quote.setValue(level)
    return base, risk


def _priced(server: Service, body: str) -> Json:
    return result_of(server, "book-price", body)


def books() -> None:
    ratio_heading("Books from quotes, one core")
    request = swap_book(2_000)
    body, small, large = (json.dumps(book) for book in (request, *map(swap_book, (5_000, 50_000))))
    with service() as server:
        ours, theirs = best_seconds(lambda: _priced(server, body), lambda: quantlib_risk(request))
        result = _priced(server, body)
        gc.disable()  # as timeit does: collections in this process grow faster than its JSON
        small_seconds, large_seconds = best_seconds(
            lambda: _priced(server, small), lambda: _priced(server, large), rounds=3
        )
        gc.enable()
        memory = peak_megabytes(server)
    value, risk = quantlib_risk(request)
    found = {id: estimate["value"] for id, estimate in result["risk"].items()}
    gap = max(abs(found.get(id, 0.0) - risk[id]) for id in risk) / max(map(abs, risk.values()))
    row(
        f"2,000 swaps, value and risk to {len(risk)} quotes",
        f"{1e3 * ours:.0f} ms, value {result['value']['value']:,.0f}",
        f"QuantLib, {theirs:.2f} s, value {value:,.0f}, risks within {gap:.0e} of the largest",
        times(theirs / ours),
    )
    row(
        "50,000 swaps",
        f"{large_seconds:.2f} s, {memory:.0f} MB",
        f"5,000 swaps, {small_seconds:.2f} s",
        times(large_seconds / small_seconds),
    )
    _options_row()


def _options_row() -> None:
    request = option_book()
    with_risk, without = (json.dumps(request | {"risk": risk}) for risk in (True, False))
    with service() as server:
        seconds, alone = best_seconds(
            lambda: _priced(server, with_risk), lambda: _priced(server, without), rounds=3
        )
        result = _priced(server, with_risk)
    value = result["value"]
    row(
        f"1,000 vanillas and 100 barriers on ten smiles, risk to {len(result['risk'])} quotes",
        f"{seconds:.1f} s, value {value['value']:,.0f} ± {value['std_error']:,.0f}",
        f"the value alone, {alone:.1f} s",
        times(seconds / alone),
    )
