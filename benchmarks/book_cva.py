"""CVA of a book in several currencies: beside Open Source Risk Engine, with risk, and at size."""

import json
from datetime import timedelta
from functools import partial

import numpy as np

from benchmarks import ore_book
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
from mcrisk.dates.days import day_number, to_date
from mcrisk.marketdata.quotes.indices import STANDARD_INDICES
from tests.books.samples import AS_OF, LEVELS, SPOTS, rate_quotes

_PATHS = 10_000
_INDICES = ["USD-SOFR", "EUR-EURIBOR-6M", "GBP-SONIA", "CHF-SARON", "JPY-TONA"]
_TENORS = ["3M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"]
_SEASONING_DAYS = 360
_CORRELATIONS = {
    "USD/EUR": 0.5,
    "USD/GBP": 0.5,
    "EUR/GBP": 0.6,
    "EURUSD/GBPUSD": 0.6,
    "USD/EURUSD": -0.2,
    "EUR/EURUSD": 0.2,
}


def _quotes(indices: list[str], pairs: list[str], sets: int) -> Json:
    quotes = {f"correlation/{names}": value for names, value in _CORRELATIONS.items()}
    for index in [*indices, "EUR-ESTR"]:
        curve = rate_quotes(index, _TENORS)
        quotes |= {id.replace("rate/", "zero/"): rate for id, rate in curve.items()}
    today = day_number(AS_OF)
    for index in indices:
        days = STANDARD_INDICES[index].business_days.business_days(today - 370, today)
        quotes |= {f"fixing/{index}/{to_date(day)}": LEVELS[index][0] for day in days}
    for pair in pairs:
        quotes[f"fx/{pair}"] = SPOTS[pair]
        quotes |= {f"vol/{pair}/{n}Y": 0.075 + 0.003 * n for n in (1, 2, 3, 5, 7, 10, 15, 20)}
    for number in range(sets):
        quotes |= {f"hazard/NAME{number}": 0.02, f"recovery/NAME{number}": 0.4}
    return quotes


def seasoned_book(count: int, sets: int = 1, currencies: int = 3) -> Json:
    """Four swaps of up to 20 years to each FX forward of up to five, on 80 quarterly dates."""
    random, indices = np.random.default_rng(1), _INDICES[:currencies]
    pairs, trades = list(SPOTS)[: currencies - 1], []
    for number in range(count):
        trade: Json = {"id": f"trade-{number}", "netting_set": f"set-{random.integers(sets)}"}
        size = 1_000_000 * int(random.integers(1, 50))
        if number % 5:
            index = indices[random.integers(currencies)]
            start = AS_OF - timedelta(int(random.integers(1, _SEASONING_DAYS)))
            trade |= {"type": "swap", "index": index, "notional": size, "start": str(start)}
            trade["side"] = ("payer", "receiver")[random.integers(2)]
            trade["fixed_rate"] = round(LEVELS[index][1] + random.uniform(-0.01, 0.01), 5)
            trade["maturity"] = str(start.replace(start.year + int(random.integers(2, 21))))
        else:
            pair = pairs[random.integers(len(pairs))]
            trade |= {"type": "fx_forward", "pair": pair, "strike": SPOTS[pair]}
            trade["notional"] = size * int(random.choice([-1, 1]))
            trade["maturity"] = str(AS_OF + timedelta(weeks=int(random.integers(10, 260))))
        trades.append(trade)
    return {
        "market": {"as_of": str(AS_OF), "quotes": _quotes(indices, pairs, sets)},
        "trades": trades,
        "currency": "USD",
        "models": {index[:3]: {"mean_reversion": 0.03, "sigma": 0.008} for index in indices},
        "netting_sets": {f"set-{n}": {"counterparty": f"NAME{n}"} for n in range(sets)},
        "grid": [f"{3 * quarter}M" for quarter in range(1, 81)],
        "simulation": {"paths": _PATHS, "seed": 1},
    }


def book_cva() -> None:
    from benchmarks.ore_peer import ore_exposure  # it takes seconds and much memory to import

    ratio_heading("CVA of a book, one core")
    book, peers = seasoned_book(100), []
    requests = book, book | {"risk": True}, seasoned_book(500, 5, 5), seasoned_book(5_000, 50, 5)
    with service() as server:
        run = [partial(result_of, server, "book-cva", json.dumps(one)) for one in requests]
        ours, with_risk = best_seconds(*run[:2])
        result = run[1]()
        small, large = best_seconds(*run[2:], rounds=2)
        memory = peak_megabytes(server)
    given = ore_book.inputs(book, _PATHS)
    (theirs,) = best_seconds(lambda: peers.append(ore_exposure(given, _PATHS)), rounds=1)
    charge = result["cva"]
    row(
        "100 seasoned swaps and FX forwards, three currencies, 80 dates, 10,000 paths",
        f"{1e3 * ours:.0f} ms, CVA {charge['value']:,.0f} ± {charge['std_error']:,.0f}",
        f"ORE's AMC, {theirs:.1f} s, CVA {peers[0].cva:,.0f}",
        times(theirs / ours),
    )
    row(
        f"The same, with risk to {len(result['risk'])} quotes",
        f"{1e3 * with_risk:.0f} ms",
        "its CVA alone",
        times(with_risk / ours),
    )
    row(
        "5,000 trades in 50 netting sets and five currencies",
        f"{large:.1f} s, {memory:.0f} MB",
        f"500 trades in 5 sets, {small:.2f} s",
        times(large / small),
    )
