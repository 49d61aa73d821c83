"""A `cva` request on Hull–White swaps, as Open Source Risk Engine's XML and market quotes."""

from benchmarks import ore_xml
from benchmarks.ore_xml import CALENDAR, Inputs, Json, tags

TODAY = "2027-01-04"
CURRENCY = "EUR"
_CURVE = f"Yield/{CURRENCY}/FLAT"
_INDEX = f"{CURRENCY}-FLAT-6M"
# With no holidays and every date on the 4th, 30/360 makes each month exactly a twelfth of a year.
_DAY_COUNT = "30/360"
# T360 is ORE's other name for 30/360, whose slash would split a quote's name.
_ZERO_QUOTES = [f"ZERO/RATE/{CURRENCY}/FLAT/T360/{pillar}" for pillar in ("1Y", "100Y")]
_PLAIN_SWAP = {"start": 0, "fixed_per_year": 1, "floating_per_year": 2, "current_fixing": None}


def _whole(number: float, what: str) -> int:
    if abs(number - round(number)) > 1e-9:
        raise ValueError(f"the peer needs {what} to be whole, not {number}")
    return round(number)


def inputs(request: Json, paths: int) -> Inputs:
    model, dates = request["model"], request["grid"]
    if model["type"] != "hull_white":
        raise ValueError("the peer takes only the Hull–White model")
    if request.get("collateral") or request.get("wrong_way"):
        raise ValueError("the peer has neither collateral nor wrong-way risk")
    if not isinstance(dates, int):
        raise ValueError("the peer takes the grid only as a number of dates")
    horizon = max(trade["product"]["maturity"] for trade in request["trades"])
    grid = f"{dates},{_whole(12 * horizon / dates, 'the months between dates')}M"
    rates = ore_xml.hull_white(CURRENCY, model["mean_reversion"], model["sigma"])
    models = tags(InterestRateModels=rates, InstantaneousCorrelations="")
    quotes = dict.fromkeys(_ZERO_QUOTES, model["rate"])
    quotes |= ore_xml.credit_quotes(CURRENCY, **request["counterparty"])
    index = tags(
        Id=_INDEX,
        FixingCalendar=CALENDAR,
        DayCounter=_DAY_COUNT,
        SettlementDays=0,
        BusinessDayConvention="Unadjusted",
        EndOfMonth="false",
    )
    conventions = ore_xml.zero_convention(_DAY_COUNT) + ore_xml.credit_convention(_DAY_COUNT)
    curves = tags(YieldCurves=ore_xml.yield_curve("FLAT", CURRENCY, _ZERO_QUOTES, _DAY_COUNT))
    return Inputs(
        TODAY,
        CURRENCY,
        [f"{TODAY} {name} {value}" for name, value in quotes.items()],
        [],
        tags(Conventions=conventions + tags(IborIndex=index)),
        tags(CurveConfiguration=curves + ore_xml.default_curves(CURRENCY, _DAY_COUNT)),
        ore_xml.todays_market(CURRENCY, {CURRENCY: _CURVE}, {_INDEX: _CURVE}),
        tags(Portfolio="".join(_swap(n, trade) for n, trade in enumerate(request["trades"]))),
        ore_xml.simulation(grid, _DAY_COUNT, paths, [CURRENCY], models, [_INDEX]),
    )


def _leg(kind: str, pays: bool, notional: float, months: int, tenor: str, terms: str) -> str:
    year, month, day = map(int, TODAY.split("-"))
    years, month = divmod(month - 1 + months, 12)
    return f"""
      <LegData>
        <LegType>{kind}</LegType>
        <Payer>{str(pays).lower()}</Payer>
        <Currency>{CURRENCY}</Currency>
        <Notionals><Notional>{notional}</Notional></Notionals>
        <DayCounter>{_DAY_COUNT}</DayCounter>
        <PaymentConvention>Unadjusted</PaymentConvention>
        <ScheduleData>
          <Rules>
            <StartDate>{TODAY}</StartDate>
            <EndDate>{year + years}-{month + 1:02}-{day:02}</EndDate>
            <Tenor>{tenor}</Tenor>
            <Calendar>{CALENDAR}</Calendar>
            <Convention>Unadjusted</Convention>
            <Rule>Backward</Rule>
          </Rules>
        </ScheduleData>
        <{kind}LegData>{terms}</{kind}LegData>
      </LegData>"""


def _swap(number: int, trade: Json) -> str:
    swap = trade["product"]
    if swap["type"] != "swap" or any(swap.get(k, v) != v for k, v in _PLAIN_SWAP.items()):
        raise ValueError(f"the peer takes only swaps with {_PLAIN_SWAP}")
    notional = swap.get("notional", 1) * trade.get("quantity", 1)
    pays_fixed = (swap["side"] == "payer") == (notional > 0)
    months = 6 * _whole(2 * swap["maturity"], "the half-years to maturity")
    fixed = f"<Rates><Rate>{swap['fixed_rate']}</Rate></Rates>"
    floating = f"<Index>{_INDEX}</Index><FixingDays>0</FixingDays>"
    legs = _leg("Fixed", pays_fixed, abs(notional), months, "1Y", fixed)
    legs += _leg("Floating", not pays_fixed, abs(notional), months, "6M", floating)
    return ore_xml.trade(f"SWAP{number}", "Swap", legs)
