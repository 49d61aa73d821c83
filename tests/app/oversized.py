"""Requests that are as large as they may be in one dimension, or in two that multiply.

The tests send those that stand for a kind of fault, and the load benchmark times them all.
"""

import json

import mcrisk
from mcrisk.schema import limits
from validation.catalogue import MODELS, POOLS, PRODUCTS

STOCK = {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.04}
HULL_WHITE = {"type": "hull_white", "rate": 0.03, "mean_reversion": 0.1, "sigma": 0.01}
CALL, SWAP = PRODUCTS["vanilla"], PRODUCTS["swap"]
DAILY_SWAP = SWAP | {"maturity": 200, "fixed_per_year": 365, "floating_per_year": 365}
FEW_PATHS = {"simulation": {"paths": 1000}}
GAUSSIAN = {"type": "gaussian", "correlation": 0.3}
CDS_TERMS = {"rate": 0.03, "maturity": 10}
MEBIBYTE = 2**20


def compact(request):
    """A request as a body. Text is sent as it is."""
    text = request if isinstance(request, str) else json.dumps(request, separators=(",", ":"))
    return text.encode()


def priced(model, product, **fields):
    return {"model": model, "product": product} | FEW_PATHS | fields


def portfolio(product, count):
    return {"type": "portfolio", "trades": [{"product": product}] * count}


def matrix(size, correlation):
    return [[1 if i == j else correlation for j in range(size)] for i in range(size)]


def basket(assets, correlation=0.3, **fields):
    model = {"type": "multi_black_scholes", "spots": [100] * assets, "rate": 0.04}
    model |= {"volatilities": [0.2] * assets, "correlation": correlation}
    return priced(model, PRODUCTS["basket"] | {"weights": [1 / assets] * assets} | fields)


def lmm(forwards):
    return {"type": "lmm", "accrual": 0.25, "forwards": [0.03] * forwards, "volatilities": 0.2}


def lmm_cap(forwards, **fields):
    cap = PRODUCTS["cap"] | {"start": 0.25, "end": forwards / 4, "payments_per_year": 4}
    return priced(lmm(forwards) | {"correlation_decay": 0.1}, cap, **fields)


def quotes(count, level):
    """CDS quotes out to ten years."""
    maturities = [round(10 * (i + 1) / count, 4) for i in range(count)]
    return {
        "maturities": maturities,
        "cds_spreads": [round(level + m / 1e4, 7) for m in maturities],
    }


def cdo(names, **fields):
    tranches = [{"attachment": 0.03, "detachment": 0.07}]
    pool = {"names": names, "dependence": GAUSSIAN, "tranches": tranches}
    return pool | CDS_TERMS | FEW_PATHS | fields


def quoted_names(count, quotes_each=8):
    return [{"hazard": quotes(quotes_each, 0.005 + i / 1e6)} for i in range(count)]


def netting_set(model, product, count, grid, **fields):
    trades, counterparty = [{"product": product}] * count, {"hazard": 0.02, "recovery": 0.4}
    request = {"model": model, "trades": trades, "grid": grid, "counterparty": counterparty}
    return request | FEW_PATHS | fields


def var(assets, position, count):
    market = {"type": "normal", "names": [f"A{i}" for i in range(assets)], "correlation": 0.3}
    market |= {"spots": [100] * assets, "volatilities": [0.2] * assets}
    positions = [{"asset": f"A{i % assets}", "quantity": 1} | position for i in range(count)]
    return {"market": market, "positions": positions} | FEW_PATHS


def book(trade, count, **fields):
    trades = [trade | {"id": f"{i:x}"} for i in range(count)]
    return mcrisk.example("book-price") | {"trades": trades} | fields


def nested(depth):
    """As text, since Python's own encoder gives up."""
    opening, closing = '{"type":"portfolio","trades":[{"product":', "}]}"
    product = opening * depth + json.dumps(CALL) + closing * depth
    return f'{{"model":{json.dumps(STOCK)},"product":{product}}}'


def _curve(points):
    return {"times": [(i + 1) / 10 for i in range(points)], "zero_rates": [0.03] * points}


def _surface(points):
    axis = [i + 1 for i in range(points)]
    surface = {"times": [i / 5 for i in axis], "levels": axis}
    return MODELS["local_volatility"] | {
        "surface": surface | {"volatilities": [[0.2] * points] * points}
    }


def _tail(**event):
    return {"event": event} | FEW_PATHS


_DELTA_GAMMA = {"greeks": ["delta", "gamma"]}
_EVERY_GREEK = {"greeks": ["delta", "gamma", "vega", "theta", "rho", "vanna", "volga"]}
_LONG_ASIAN = PRODUCTS["asian"] | {"fixings": limits.DATES}
_BERMUDAN = CALL | {"option": "put", "exercise": 2000}
_DAILY_CAP = PRODUCTS["cap"] | {"end": 200, "payments_per_year": 365}
_DIVIDENDS = [{"time": (i + 1) / 1001, "amount": 0.001} for i in range(1000)]
_FIRM = POOLS["black_cox"]["names"][0]
_BOOK_SWAP = mcrisk.example("book-price")["trades"][0]
_LONG_BOOK_SWAP = _BOOK_SWAP | {"maturity": "50Y", "fixed_frequency": "1W"}


def _market(quotes):
    return {"market": {"as_of": "2026-12-21", "quotes": quotes}}


UNDER_A_MEBIBYTE = {
    "gamma of 1,000 assets": ("greeks", lambda: basket(1000) | _DELTA_GAMMA),
    "gamma of 100 forwards": ("greeks", lambda: lmm_cap(100, **_DELTA_GAMMA)),
    "every Greek of 400 forwards": ("greeks", lambda: lmm_cap(400, **_EVERY_GREEK)),
    "likelihood ratios of 1,000 assets": (
        "greeks",
        lambda: basket(1000) | {"method": "likelihood_ratio"},
    ),
    "every Greek of 100,000 fixings": ("greeks", lambda: priced(STOCK, _LONG_ASIAN) | _EVERY_GREEK),
    "every Greek of 10,000 calls": (
        "greeks",
        lambda: priced(STOCK, portfolio(CALL, 10_000)) | _EVERY_GREEK,
    ),
    "a CDO of 125 quoted names": ("cdo", lambda: cdo(quoted_names(125))),
    "a CDO of 1,250 quoted names": ("cdo", lambda: cdo(quoted_names(1250))),
    "1,000 names of 50 quotes": ("cdo", lambda: cdo(quoted_names(1000, 50))),
    "50,000 names": ("cdo", lambda: cdo([{"hazard": 0.01}] * 50_000)),
    "daily premiums for 200 years": (
        "cdo",
        lambda: cdo(quoted_names(125), maturity=200, payments_per_year=365),
    ),
    "100 factors": (
        "cdo",
        lambda: cdo(
            [{"hazard": 0.01, "loadings": [0.05] * 100}] * 1500, dependence={"type": "gaussian"}
        ),
    ),
    "1,000 names below zero correlation": (
        "cdo",
        lambda: cdo(
            [{"hazard": 0.01, "count": 1000}], dependence=GAUSSIAN | {"correlation": -1e-4}
        ),
    ),
    "100,000 firms": (
        "cdo",
        lambda: cdo([_FIRM | {"count": 100_000}], dependence=POOLS["black_cox"]["dependence"]),
    ),
    "a CDS with daily premiums": (
        "cds",
        lambda: (
            {"hazard": quotes(50, 0.01), "spread": 0.01, "rate": _curve(1000)}
            | {"maturity": 200, "payments_per_year": 365}
        ),
    ),
    "10,000 calls": ("price", lambda: priced(STOCK, portfolio(CALL, 10_000))),
    "5,000 Asians of 100,000 fixings": (
        "price",
        lambda: priced(STOCK, portfolio(_LONG_ASIAN, 5000)),
    ),
    "5,000 barriers of 100,000 dates": (
        "price",
        lambda: priced(STOCK, portfolio(PRODUCTS["barrier"] | {"monitoring": limits.DATES}, 5000)),
    ),
    "4,000 autocallables of 100,000 dates": (
        "price",
        lambda: priced(
            STOCK, portfolio(PRODUCTS["autocallable"] | {"observations": limits.DATES}, 4000)
        ),
    ),
    "7,000 daily swaps": ("price", lambda: priced(HULL_WHITE, portfolio(DAILY_SWAP, 7000))),
    "6,000 seasoned daily swaps": (
        "price",
        lambda: priced(
            HULL_WHITE, portfolio(DAILY_SWAP | {"start": -200, "current_fixing": 0.03}, 6000)
        ),
    ),
    "7,000 daily caps": ("price", lambda: priced(HULL_WHITE, portfolio(_DAILY_CAP, 7000))),
    "a daily swaption": ("price", lambda: priced(HULL_WHITE, DAILY_SWAP | {"type": "swaption"})),
    "a daily Bermudan swaption": (
        "price",
        lambda: priced(
            HULL_WHITE,
            DAILY_SWAP | {"type": "swaption", "exercise": [1 + i / 20 for i in range(2000)]},
        ),
    ),
    "200 Bermudans of 2,000 dates": ("price", lambda: priced(STOCK, portfolio(_BERMUDAN, 200))),
    "10,000 Bermudans": ("price", lambda: priced(STOCK, portfolio(_BERMUDAN, 10_000))),
    "a Bermudan on 1,000 assets": ("price", lambda: basket(1000, exercise=500)),
    "1,000 assets on 100,000 dates": ("price", lambda: basket(1000) | {"product": _LONG_ASIAN}),
    "a matrix of 500 assets": ("price", lambda: basket(500, matrix(500, 0.3))),
    "1,000 dividends": ("price", lambda: priced(STOCK | {"dividends": _DIVIDENDS}, _LONG_ASIAN)),
    "a surface of 500 by 500": (
        "price",
        lambda: priced(_surface(500), CALL, simulation={"steps_per_year": limits.DATES}),
    ),
    "100,000 steps of 400 forwards": (
        "price",
        lambda: lmm_cap(400, simulation={"steps_per_year": 1000}),
    ),
    "1,000 jumps a year": (
        "price",
        lambda: priced(MODELS["merton_jump"] | {"jump_intensity": 1000}, CALL | {"maturity": 200}),
    ),
    "a random tree of 2,000 dates": (
        "price",
        lambda: priced(STOCK, _BERMUDAN, early_exercise={"method": "random_tree"}),
    ),
    "a dual of 2,000 dates": (
        "price",
        lambda: priced(STOCK, _BERMUDAN, early_exercise={"upper_bound": "additive_dual"}),
    ),
    "100 hedges of 2,000 rebalances": (
        "hedge",
        lambda: priced(MODELS["heston"], portfolio(PRODUCTS["asian"], 100), rebalances=2000),
    ),
    "10,000 hedges": ("hedge", lambda: priced(STOCK, portfolio(CALL, 10_000), rebalances=2000)),
    "CVA of 10,000 swaps": ("cva", lambda: netting_set(HULL_WHITE, SWAP, 10_000, 1000)),
    "CVA of daily swaps": ("cva", lambda: netting_set(HULL_WHITE, DAILY_SWAP, 10, 1000)),
    "CVA of 10,000 calls": ("cva", lambda: netting_set(STOCK, CALL, 10_000, 1000)),
    "nested CVA": (
        "cva",
        lambda: netting_set(STOCK, CALL, 10, 1000, valuation="nested", inner_paths=2**16),
    ),
    "CVA's sensitivities to 400 forwards": (
        "cva",
        lambda: netting_set(lmm(400), SWAP | {"maturity": 100}, 1, 400, sensitivities=True),
    ),
    "VaR of 30,000 positions": ("var", lambda: var(1000, {}, 30_000)),
    "VaR of 9,000 options": ("var", lambda: var(1000, {"product": CALL}, 9000)),
    "a quadratic form of 700": (
        "tail",
        lambda: _tail(
            type="quadratic_form", linear=[1] * 700, quadratic=matrix(700, 0), threshold=900
        ),
    ),
    "a sum of 100,000 terms": (
        "tail",
        lambda: _tail(
            type="sum", count=100_000, term={"type": "poisson", "mean": 1e4}, threshold=1.001e9
        ),
    ),
    "a book of 8,000 swaps": ("book-price", lambda: book(_BOOK_SWAP, 8000, risk="by_trade")),
    "a book of weekly swaps": ("book-price", lambda: book(_LONG_BOOK_SWAP, 7000)),
    "a book of seasoned swaps": (
        "book-price",
        lambda: book(_BOOK_SWAP | {"start": "1980-01-02", "maturity": "90Y"}, 7000),
    ),
    "6,000 unknown netting sets": (
        "book-cva",
        lambda: (
            mcrisk.example("book-cva")
            | {"trades": [_BOOK_SWAP | {"id": f"{i}", "netting_set": f"{i}"} for i in range(6000)]}
        ),
    ),
    "a book of 70,000 empty trades": ("book-price", lambda: book({}, 70_000)),
    "a book of 6,000 misspelt swaps": (
        "book-price",
        lambda: book({f"{name}s": v for name, v in _BOOK_SWAP.items()} | {"type": "swap"}, 6000),
    ),
    "a curve of 2,000 quotes": (
        "book-price",
        lambda: (
            book(_BOOK_SWAP, 1) | _market({f"rate/USD-SOFR/{i + 1}W": 0.03 for i in range(2000)})
        ),
    ),
    "30,000 misspelt quotes": (
        "book-price",
        lambda: (
            book(_BOOK_SWAP, 1) | _market({f"rates/USD-SOFT/{i}W": 0.03 for i in range(30_000)})
        ),
    ),
    "portfolios 60 deep": ("price", lambda: nested(60)),
    "portfolios 200 deep": ("price", lambda: nested(200)),
    "portfolios 20,000 deep": ("price", lambda: nested(20_000)),
    "100,000 unknown fields": ("price", lambda: {f"{i:x}": 0 for i in range(100_000)}),
    "300,000 empty trades": (
        "price",
        lambda: priced(STOCK, portfolio({"type": "portfolio", "trades": [{}] * 10_000}, 34)),
    ),
    "500,000 wrong entries": (
        "price",
        lambda: priced(STOCK, portfolio({"type": "portfolio", "trades": [0] * 10_000}, 52)),
    ),
    "300,000 wrong dates": (
        "price",
        lambda: priced(STOCK, portfolio(PRODUCTS["asian"] | {"fixings": [""] * 100_000}, 3)),
    ),
    "100,000 misspelt fields": (
        "cdo",
        lambda: cdo([{"hazard": 0.01} | {f"{i:x}{j}": 0 for j in range(9)} for i in range(10_000)]),
    ),
    "a matrix of wrong entries": ("price", lambda: basket(570, [[""] * 570] * 570)),
    "a long name": ("price", lambda: priced(STOCK | {"type": "x" * 10**6}, CALL)),
    "a long label": ("price", lambda: priced(STOCK, CALL, label="x" * 10**6)),
    "a long number": ("price", lambda: f'{{"model":{"9" * 10**6}}}'),
    "240 numbers of 4,000 digits": ("price", lambda: basket(240, weights=[10**4000] * 240)),
}
"""Each is a kind, and a function that makes the request."""

OVER_A_MEBIBYTE = {
    "a matrix of 1,000 assets": ("price", lambda: basket(1000, matrix(1000, 0.30000000000000004))),
    "100,000 quoted names": ("cdo", lambda: cdo(quoted_names(100_000))),
    "VaR of 50,000 options": ("var", lambda: var(1000, {"product": CALL}, 50_000)),
    "a book of 100,000 swaps": ("book-price", lambda: book(_BOOK_SWAP, 100_000)),
    "500,000 calls": ("price", lambda: priced(STOCK, portfolio(portfolio(CALL, 10_000), 50))),
    "60 MiB of empty objects": ("price", lambda: f"[{'{},' * 20 * MEBIBYTE}0]"),
    "60 MiB of fixings": (
        "price",
        lambda: priced(
            STOCK,
            portfolio(_LONG_ASIAN | {"fixings": [(i + 1) / 1e5 for i in range(100_000)]}, 75),
        ),
    ),
    "a label of 60 MiB": ("price", lambda: priced(STOCK, CALL, label="x" * 60 * MEBIBYTE)),
}
