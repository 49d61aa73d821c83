"""A market and a book in QuantLib, built from the same JSON and with none of mcrisk's code."""

import contextlib
from collections import defaultdict

import QuantLib as ql

ACT_360, ACT_365 = ql.Actual360(), ql.Actual365Fixed()
DAY_COUNTS = {
    "Act/360": ACT_360,
    "Act/365F": ACT_365,
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "Act/Act-ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "Act/Act-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
}
INDICES = {  # the class, spot lag, payment lag and fixed day count
    "USD-SOFR": (ql.Sofr, 2, 2, "Act/360"),
    "EUR-ESTR": (ql.Estr, 2, 1, "Act/360"),
    "GBP-SONIA": (ql.Sonia, 0, 0, "Act/365F"),
    "CHF-SARON": (ql.Saron, 2, 2, "Act/360"),
    "JPY-TONA": (ql.Tonar, 2, 2, "Act/365F"),
    "EUR-EURIBOR-3M": (ql.Euribor3M, 2, 0, "30E/360"),
    "EUR-EURIBOR-6M": (ql.Euribor6M, 2, 0, "30E/360"),
}
OVERNIGHT = {name[:3]: name for name in INDICES if "EURIBOR" not in name}
FOLLOW = ql.ModifiedFollowing


def day(text):
    return ql.DateParser.parseISO(text)


def date_after(start, end):
    return day(end) if "-" in end else start + ql.Period(end)


@contextlib.contextmanager
def quantlib_market(market, currency="USD"):
    """QuantLib's date and fixings are global, so they are set only while this lasts."""
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = day(market["as_of"])
        try:
            yield QuantLibMarket(market, currency)
        finally:
            ql.IndexManager.instance().clearHistories()


class QuantLibMarket:
    """Pairs are quoted against USD. With outrights, the reporting currency must be USD."""

    def __init__(self, market, currency):
        self.today, self.currency = day(market["as_of"]), currency
        self.quotes, self.by_prefix = {}, defaultdict(dict)
        for id, value in market["quotes"].items():
            prefix, _, last = id.rpartition("/")
            self.by_prefix[prefix][last] = value
            if not id.startswith("fixing"):
                self.quotes[id] = ql.SimpleQuote(value)
        self.curves, self.indices = {}, {}
        for name in INDICES:
            if f"rate/{name}" in self.by_prefix:
                self._bootstrap(name)
        self.discounting = {
            c: self.curves[name] for c, name in OVERNIGHT.items() if name in self.curves
        }
        for pair in self.by_prefix["fx"]:
            if f"fx_forward/{pair}" in self.by_prefix:
                self._imply_discounting(pair)

    def _curve(self, helpers):
        accuracy = ql.IterativeBootstrap(1e-15)
        curve = ql.PiecewiseLogLinearDiscount(self.today, helpers, ACT_365, accuracy)
        curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)

    def _bootstrap(self, name):
        index_type, spot_lag, payment_lag, day_count = INDICES[name]
        index, helpers = index_type(), []
        for text in self.by_prefix[f"rate/{name}"]:
            tenor, quote = ql.Period(text), ql.QuoteHandle(self.quotes[f"rate/{name}/{text}"])
            if name in OVERNIGHT.values():
                terms = {"paymentLag": payment_lag, "telescopicValueDates": True}
                helpers.append(
                    ql.OISRateHelper(spot_lag, tenor, quote, index, endOfMonth=False, **terms)
                )
            elif tenor == index.tenor():
                terms = (
                    ql.EURCurrency(),
                    ql.TARGET(),
                    FOLLOW,
                    False,
                    ACT_360,
                )  # no end-of-month rule
                deposit = ql.IborIndex("deposit", tenor, spot_lag, *terms)
                helpers.append(ql.DepositRateHelper(quote, ql.TARGET().adjust(self.today), deposit))
            else:
                fixed = ql.TARGET(), ql.Annual, FOLLOW, DAY_COUNTS[day_count]
                rest = ql.QuoteHandle(), ql.Period("0D"), self.curves["EUR-ESTR"]
                helpers.append(ql.SwapRateHelper(quote, tenor, *fixed, index, *rest))
        self.curves[name] = self._curve(helpers)
        self.indices[name] = index = index_type(self.curves[name])
        for text, rate in self.by_prefix[f"fixing/{name}"].items():
            if day(text) < self.today and index.isValidFixingDate(day(text)):
                index.addFixing(day(text), rate)

    def _fx_calendar(self, pair):
        calendars = [INDICES[OVERNIGHT[c]][0]().fixingCalendar() for c in (pair[:3], pair[3:])]
        return ql.JointCalendar(*calendars)

    def _imply_discounting(self, pair):
        spot, calendar = self.by_prefix["fx"][pair], self._fx_calendar(pair)
        spot_date, helpers = calendar.advance(self.today, 2, ql.Days), []
        for tenor, outright in self.by_prefix[f"fx_forward/{pair}"].items():
            quotes = ql.makeQuoteHandle(outright - spot), ql.makeQuoteHandle(spot)
            dates = spot_date, calendar.adjust(spot_date + ql.Period(tenor), FOLLOW)
            collateral = pair[:3] == "USD", self.discounting["USD"]
            helpers.append(ql.FxSwapRateHelper.forDates(*quotes, *dates, *collateral))
        self.discounting[pair.replace("USD", "")] = self._curve(helpers)

    def _dollars(self, currency):
        if currency == "USD":
            return 1.0
        pair = next(pair for pair in self.by_prefix["fx"] if currency in pair)
        spot = self.quotes[f"fx/{pair}"].value() ** (1 if pair[:3] == currency else -1)
        settles = self._fx_calendar(pair).advance(self.today, 2, ql.Days)
        own, dollar = (self.discounting[c].discount(settles) for c in (currency, "USD"))
        return spot * dollar / own

    def exchange_rate(self, currency):
        if currency == self.currency:
            return 1.0
        return self._dollars(currency) / self._dollars(self.currency)

    def npv(self, leg, currency):
        value = ql.CashFlows.npv(leg, self.discounting[currency], False, self.today, self.today)
        return value * self.exchange_rate(currency)

    def _schedule(self, trade, start, frequency, calendar, convention=FOLLOW):
        end_of_month = trade.get("end_of_month", False)
        end = date_after(start, trade["maturity"])
        if end_of_month and trade["maturity"][-1] in "MY" and calendar.isEndOfMonth(start):
            end = ql.Date.endOfMonth(end)
        rule = ql.DateGeneration.Backward
        return ql.Schedule(
            start, end, frequency, calendar, convention, convention, rule, end_of_month
        )

    def swap_legs(self, trade):
        """The fixed leg and the floating leg, both received."""
        name, index = trade["index"], self.indices[trade["index"]]
        _, spot_lag, payment_lag, day_count = INDICES[name]
        calendar, is_overnight = index.fixingCalendar(), name in OVERNIGHT.values()
        today = self.today if is_overnight else calendar.adjust(self.today)
        start = (
            day(trade["start"]) if "start" in trade else calendar.advance(today, spot_lag, ql.Days)
        )
        frequency = ql.Period(trade.get("fixed_frequency", "1Y"))
        schedule = self._schedule(trade, start, frequency, calendar)
        notionals = trade["notional"]
        notionals = notionals if isinstance(notionals, list) else [notionals] * (len(schedule) - 1)
        paid = {"paymentCalendar": calendar, "paymentLag": trade.get("payment_lag", payment_lag)}
        day_count = DAY_COUNTS[trade.get("fixed_day_count", day_count)]
        fixed = ql.FixedRateLeg(schedule, day_count, notionals, [trade["fixed_rate"]], **paid)
        paid["spreads"] = [trade.get("spread", 0.0)]
        if is_overnight:
            paid["telescopicValueDates"] = start >= self.today
            return fixed, ql.OvernightLeg(notionals, schedule, index, **paid)
        floating = self._schedule(trade, start, index.tenor(), calendar)
        ends = list(schedule)[1:]
        notionals = [
            notionals[sum(end <= fixing for end in ends)] for fixing in list(floating)[:-1]
        ]
        return fixed, ql.IborLeg(notionals, floating, index, **paid)

    def figures(self, trade):
        """As in a result, but plain numbers."""
        figures = getattr(self, f"_{trade['type']}")(trade)
        quantity = trade.get("quantity", 1)
        return {name: x * (1 if name == "par_rate" else quantity) for name, x in figures.items()}

    def _swap(self, trade):
        fixed, floating = (self.npv(leg, trade["index"][:3]) for leg in self.swap_legs(trade))
        value = {"value": (floating - fixed) * (1 if trade["side"] == "payer" else -1)}
        return value | ({"par_rate": trade["fixed_rate"] * floating / fixed} if fixed else {})

    def _bond(self, trade):
        frequency = ql.Period(trade.get("frequency", "6M"))
        schedule = self._schedule(
            trade, day(trade["start"]), frequency, ql.NullCalendar(), ql.Unadjusted
        )
        day_count = DAY_COUNTS[trade.get("day_count", "Act/Act-ICMA")]
        flows = ql.FixedRateBond(
            0, trade["notional"], schedule, [trade["coupon"]], day_count
        ).cashflows()
        spread = ql.makeQuoteHandle(trade.get("spread", 0.0))
        curve = ql.ZeroSpreadedTermStructure(self.discounting[trade["currency"]], spread)
        curve.enableExtrapolation()
        rate = self.exchange_rate(trade["currency"])
        return {
            "value": rate * ql.CashFlows.npv(flows, ql.YieldTermStructureHandle(curve), False),
            "accrued": rate * ql.CashFlows.accruedAmount(flows, False, self.today),
        }

    def _payment(self, amount, date, currency):
        return self.npv([ql.SimpleCashFlow(amount, date)], currency)

    def _fx_forward(self, trade):
        pair, notional, calendar = (
            trade["pair"],
            trade["notional"],
            self._fx_calendar(trade["pair"]),
        )
        date = date_after(calendar.advance(self.today, 2, ql.Days), trade["maturity"])
        date = date if "-" in trade["maturity"] else calendar.adjust(date, FOLLOW)
        bought = self._payment(notional, date, pair[:3])
        return {"value": bought - self._payment(notional * trade["strike"], date, pair[3:])}

    def _cross_currency_swap(self, trade):
        values = []
        for terms in (trade["receive"], trade["pay"]):
            leg = self.swap_legs(trade | {"fixed_rate": 0.0} | terms)["fixed_rate" not in terms]
            currency, start = terms["index"][:3], ql.as_coupon(leg[0]).accrualStartDate()
            value = self.npv(leg, currency) - self._payment(terms["notional"], start, currency)
            values.append(value + self._payment(terms["notional"], leg[-1].date(), currency))
        return {"value": values[0] - values[1]}

    def _equity(self, trade):
        id = next(id for id in self.quotes if id.endswith(f"/{trade['underlying']}"))
        return {"value": self.quotes[id].value() * self.exchange_rate(id.split("/")[1])}
