"""Made-up markets and books, and a way to value them."""

import math
from datetime import date, timedelta

import numpy as np
import pytest

import mcrisk

AS_OF = date(2026, 12, 21)
TENORS = "1W 1M 2M 3M 6M 9M 1Y 18M 2Y 3Y 4Y 5Y 7Y 10Y 12Y 15Y 20Y 25Y 30Y".split()  # noqa: SIM905
LEVELS = {  # each curve's short and long rate
    "USD-SOFR": (0.038, 0.042),
    "EUR-ESTR": (0.019, 0.031),
    "GBP-SONIA": (0.041, 0.036),
    "CHF-SARON": (-0.007, 0.003),
    "JPY-TONA": (-0.001, 0.012),
    "EUR-EURIBOR-3M": (0.0205, 0.032),
    "EUR-EURIBOR-6M": (0.022, 0.0335),
}
SPOTS = {"EURUSD": 1.17, "GBPUSD": 1.34, "USDCHF": 0.8, "USDJPY": 155.0}
DAY_COUNTS = ["Act/360", "Act/365F", "30E/360", "30/360", "Act/Act-ISDA"]


def _years(tenor):
    return int(tenor[:-1]) * {"W": 7 / 365, "M": 1 / 12, "Y": 1}[tenor[-1]]


def rate_quotes(index, tenors=TENORS):
    """A smooth curve. A term index has its deposit, and then swaps of a year or more."""
    if "EURIBOR" in index:
        tenors = [index[-2:], *(tenor for tenor in tenors if _years(tenor) >= 1)]
    short, long = LEVELS[index]
    return {
        f"rate/{index}/{tenor}": round(long + (short - long) * math.exp(-_years(tenor) / 5), 6)
        for tenor in tenors
    }


def market(as_of=AS_OF, tenors=TENORS, outrights=False, fixing_days=400):
    """All seven indices, with a fixing for every recent day."""
    quotes = {f"fx/{pair}": spot for pair, spot in SPOTS.items()}
    quotes |= {"equity/USD/ACME": 84.5, "equity/EUR/SX5E": 5740.0}
    for index, (short, _) in LEVELS.items():
        quotes |= rate_quotes(index, tenors)
        for back in range(fixing_days):
            quotes[f"fixing/{index}/{as_of - timedelta(back)}"] = short + 2e-3 * math.sin(back)
    if outrights:
        for tenor in ("1M", "6M", "2Y", "7Y"):
            quotes[f"fx_forward/EURUSD/{tenor}"] = 1.17 * math.exp(0.016 * _years(tenor))
            quotes[f"fx_forward/USDJPY/{tenor}"] = 155.0 * math.exp(-0.04 * _years(tenor))
    return {"as_of": as_of.isoformat(), "quotes": quotes}


def small_market(**quotes):
    """A short SOFR curve. In a keyword, `__` stands for a slash and `_` for a hyphen."""
    named = {id.replace("__", "/").replace("_", "-"): value for id, value in quotes.items()}
    return {"as_of": AS_OF.isoformat(), "quotes": rate_quotes("USD-SOFR", ["1Y", "5Y"]) | named}


def swap(id="a", **fields):
    terms = {"index": "USD-SOFR", "side": "payer", "notional": 1e7, "fixed_rate": 0.03}
    return {"id": id, "type": "swap", "maturity": "5Y"} | terms | fields


class RandomTrades:
    """Trades of every type and option: new, forward-starting, seasoned and ended."""

    def __init__(self, seed, as_of=AS_OF):
        self._random, self._as_of = np.random.default_rng(seed), as_of

    def book(self, count):
        makers = [self.swap] * 4 + [self.bond, self.bond, self.forward, self.cross, self.equity]
        trades = [makers[number % len(makers)]() for number in range(count)]
        return [
            {"id": f"t{number}", "quantity": self._one_of(1, 1, -2, 0.5)} | trade
            for number, trade in enumerate(trades)
        ]

    def _one_of(self, *choices):
        return choices[self._random.integers(len(choices))]

    def _sometimes(self, **fields):
        return {name: value for name, value in fields.items() if self._random.random() < 0.3}

    def _day(self, earliest, latest, origin=None):
        """A third of them are in a month's last days, where the rules differ most."""
        day = (origin or self._as_of) + timedelta(int(self._random.integers(earliest, latest)))
        if self._random.random() < 0.33:
            following = (day.replace(day=28) + timedelta(4)).replace(day=1)
            day = max(day, following - timedelta(self._one_of(1, 1, 2, 3)))
        return day

    def _dates(self):
        start = self._day(-1500, 700)
        tenor = self._one_of("3W", "5M", "18M", "2Y", "7Y", "13Y", "35Y")
        maturity = self._one_of(tenor, str(self._day(10, 6000, start)))
        return {"start": str(start), "maturity": maturity} | self._sometimes(end_of_month=True)

    def _rate(self):
        return float(self._random.uniform(0.001, 0.06))

    def swap(self):
        trade = {"type": "swap", "index": self._one_of(*LEVELS), "fixed_rate": self._rate()}
        trade |= {"side": self._one_of("payer", "receiver"), "notional": 1e7} | self._dates()
        style = self._one_of("dated", "dated", "spot", "amortising")
        if style == "amortising":
            start = str(self._day(-1500, 700).replace(day=12))
            return trade | {"start": start, "maturity": "4Y", "notional": [1e7, 8e6, 3e6, 5e6]}
        if style == "spot":
            trade["maturity"] = self._one_of("1M", "4Y", str(self._day(30, 4000)))
            del trade["start"]
        return trade | self._sometimes(
            spread=self._rate() - 0.03,
            fixed_frequency=self._one_of("1M", "3M", "6M", "4W"),
            fixed_day_count=self._one_of(*DAY_COUNTS),
            payment_lag=self._one_of(0, 1, 5),
        )

    def bond(self):
        trade = {"type": "bond", "currency": self._one_of("USD", "EUR", "JPY"), "notional": 1e7}
        options = self._sometimes(
            spread=self._rate(),
            frequency=self._one_of("3M", "1Y"),
            day_count=self._one_of(*DAY_COUNTS),
        )
        return trade | {"coupon": self._rate()} | self._dates() | options

    def forward(self):
        pair, strike = self._one_of(*SPOTS.items(), ("EURGBP", 0.88), ("JPYCHF", 0.005))
        maturity = self._one_of("9M", str(self._day(-20, 4000)))
        terms = {"pair": pair, "notional": 1e7, "strike": strike, "maturity": maturity}
        return {"type": "fx_forward"} | terms

    def cross(self):
        pay, receive = (
            {"index": self._one_of(*LEVELS), "notional": 1e7}
            | self._one_of({"fixed_rate": self._rate()}, {"spread": self._rate()}, {})
            for _ in range(2)
        )
        return {"type": "cross_currency_swap", "pay": pay, "receive": receive} | self._dates()

    def equity(self):
        return {"type": "equity", "underlying": self._one_of("ACME", "SX5E")}


def book_price(market, trades, **fields):
    """The job, which must have succeeded."""
    job = mcrisk.run("book-price", {"market": market, "trades": trades} | fields)
    assert job["status"] == "succeeded", job["error"]
    return job


def refusals(market, trades, **fields):
    """The messages of a refused request, by field."""
    with pytest.raises(mcrisk.RequestError) as caught:
        mcrisk.run("book-price", {"market": market, "trades": trades} | fields)
    found = {}
    for error in caught.value.errors:
        found[error.field] = f"{found.get(error.field, '')} {error.message}".strip()
    return found


def warning_codes(job):
    return [warning["code"] for warning in job["diagnostics"]["warning_details"]]
