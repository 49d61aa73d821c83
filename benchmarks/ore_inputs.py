"""A `cva` request on Hull–White swaps, as Open Source Risk Engine's XML and market quotes."""

from typing import Any

Json = dict[str, Any]

TODAY = "2027-01-04"
CURRENCY = "EUR"
NETTING_SET = "BOOK"
_NAME = "COUNTERPARTY"
_CURVE = f"Yield/{CURRENCY}/FLAT"
_INDEX = f"{CURRENCY}-FLAT-6M"
# With no holidays and every date on the 4th, 30/360 makes each month exactly a twelfth of a year.
_DAY_COUNT = "30/360"
_CALENDAR = "NullCalendar"
_PILLARS = ("1Y", "100Y")
# T360 is ORE's other name for 30/360, whose slash would split a quote's name.
_ZERO_QUOTES = [f"ZERO/RATE/{CURRENCY}/FLAT/T360/{p}" for p in _PILLARS]
_HAZARD_QUOTES = [f"HAZARD_RATE/RATE/{_NAME}/SR/{CURRENCY}/{p}" for p in _PILLARS]
_RECOVERY_QUOTE = f"RECOVERY_RATE/RATE/{_NAME}/SR/{CURRENCY}"
_PLAIN_SWAP = {"start": 0, "fixed_per_year": 1, "floating_per_year": 2, "current_fixing": None}


def _each(tag: str, values: list[str]) -> str:
    return "".join(f"<{tag}>{value}</{tag}>" for value in values)


def _whole(number: float, what: str) -> int:
    if abs(number - round(number)) > 1e-9:
        raise ValueError(f"the peer needs {what} to be whole, not {number}")
    return round(number)


def quotes(request: Json) -> list[str]:
    counterparty = request["counterparty"]
    values = (
        dict.fromkeys(_ZERO_QUOTES, request["model"]["rate"])
        | dict.fromkeys(_HAZARD_QUOTES, counterparty["hazard"])
        | {_RECOVERY_QUOTE: counterparty["recovery"]}
    )
    return [f"{TODAY} {name} {value}" for name, value in values.items()]


CONVENTIONS = f"""
<Conventions>
  <Zero>
    <Id>ZERO</Id>
    <TenorBased>true</TenorBased>
    <DayCounter>{_DAY_COUNT}</DayCounter>
    <Compounding>Continuous</Compounding>
    <TenorCalendar>{_CALENDAR}</TenorCalendar>
  </Zero>
  <IborIndex>
    <Id>{_INDEX}</Id>
    <FixingCalendar>{_CALENDAR}</FixingCalendar>
    <DayCounter>{_DAY_COUNT}</DayCounter>
    <SettlementDays>0</SettlementDays>
    <BusinessDayConvention>Unadjusted</BusinessDayConvention>
    <EndOfMonth>false</EndOfMonth>
  </IborIndex>
  <CDS>
    <Id>CREDIT</Id>
    <SettlementDays>0</SettlementDays>
    <Calendar>{_CALENDAR}</Calendar>
    <Frequency>Quarterly</Frequency>
    <PaymentConvention>Unadjusted</PaymentConvention>
    <Rule>Forward</Rule>
    <DayCounter>{_DAY_COUNT}</DayCounter>
    <SettlesAccrual>true</SettlesAccrual>
    <PaysAtDefaultTime>true</PaysAtDefaultTime>
  </CDS>
</Conventions>"""

CURVES = f"""
<CurveConfiguration>
  <YieldCurves>
    <YieldCurve>
      <CurveId>FLAT</CurveId>
      <CurveDescription/>
      <Currency>{CURRENCY}</Currency>
      <DiscountCurve/>
      <Segments>
        <Direct>
          <Type>Zero</Type>
          <Quotes>{_each("Quote", _ZERO_QUOTES)}</Quotes>
          <Conventions>ZERO</Conventions>
        </Direct>
      </Segments>
      <YieldCurveDayCounter>{_DAY_COUNT}</YieldCurveDayCounter>
    </YieldCurve>
  </YieldCurves>
  <DefaultCurves>
    <DefaultCurve>
      <CurveId>{_NAME}</CurveId>
      <CurveDescription/>
      <Currency>{CURRENCY}</Currency>
      <Type>HazardRate</Type>
      <DayCounter>{_DAY_COUNT}</DayCounter>
      <RecoveryRate>{_RECOVERY_QUOTE}</RecoveryRate>
      <Quotes>{_each("Quote", _HAZARD_QUOTES)}</Quotes>
      <Conventions>CREDIT</Conventions>
    </DefaultCurve>
  </DefaultCurves>
</CurveConfiguration>"""

MARKET = f"""
<TodaysMarket>
  <DiscountingCurves id="default">
    <DiscountingCurve currency="{CURRENCY}">{_CURVE}</DiscountingCurve>
  </DiscountingCurves>
  <IndexForwardingCurves id="default">
    <Index name="{_INDEX}">{_CURVE}</Index>
  </IndexForwardingCurves>
  <DefaultCurves id="default">
    <DefaultCurve name="{_NAME}">Default/{CURRENCY}/{_NAME}</DefaultCurve>
  </DefaultCurves>
</TodaysMarket>"""

NETTING = f"""
<NettingSetDefinitions>
  <NettingSet>
    <NettingSetId>{NETTING_SET}</NettingSetId>
    <ActiveCSAFlag>false</ActiveCSAFlag>
  </NettingSet>
</NettingSetDefinitions>"""


def _engine(model: str, engine: str, parameters: Json) -> str:
    listed = "".join(f'<Parameter name="{k}">{v}</Parameter>' for k, v in parameters.items())
    # Without the fallback, even a model that is not calibrated asks for a swaption market.
    return f"""
<PricingEngines>
  <GlobalParameters><Parameter name="AllowModelFallbacks">true</Parameter></GlobalParameters>
  <Product type="Swap">
    <Model>{model}</Model>
    <ModelParameters/>
    <Engine>{engine}</Engine>
    <EngineParameters>{listed}</EngineParameters>
  </Product>
</PricingEngines>"""


DISCOUNTING_ENGINE = _engine("DiscountedCashflows", "DiscountingSwapEngine", {})


def amc_engine(training_paths: int) -> str:
    """A cubic is the cheapest fit that is good enough: a quadratic adds 0.9% to a book's CVA."""
    parameters = {
        "Training.Sequence": "SobolBrownianBridge",
        "Training.Seed": 2,
        "Training.Samples": training_paths,
        "Training.BasisFunction": "Monomial",
        "Training.BasisFunctionOrder": 3,
        "Pricing.Sequence": "SobolBrownianBridge",
        "Pricing.Seed": 3,
        "Pricing.Samples": 0,  # today's value then comes from the training paths, at no cost
        "BrownianBridgeOrdering": "Steps",
        "SobolDirectionIntegers": "JoeKuoD7",
        "MinObsDate": "true",
    }
    return _engine("CrossAssetModel", "AMC", parameters)


def simulation(request: Json, paths: int) -> str:
    """LGM with both parameters in their Hull–White form, uncalibrated, is the request's model."""
    model, dates = request["model"], request["grid"]
    if not isinstance(dates, int):
        raise ValueError("the peer takes the grid only as a number of dates")
    horizon = max(trade["product"]["maturity"] for trade in request["trades"])
    step = _whole(12 * horizon / dates, "the months between dates")
    constant = "<Calibrate>N</Calibrate><ParamType>Constant</ParamType><TimeGrid/>"
    return f"""
<Simulation>
  <Parameters>
    <Grid>{dates},{step}M</Grid>
    <Calendar>{_CALENDAR}</Calendar>
    <DayCounter>{_DAY_COUNT}</DayCounter>
    <Sequence>SobolBrownianBridge</Sequence>
    <Seed>1</Seed>
    <Samples>{paths}</Samples>
  </Parameters>
  <CrossAssetModel>
    <DomesticCcy>{CURRENCY}</DomesticCcy>
    <Currencies><Currency>{CURRENCY}</Currency></Currencies>
    <BootstrapTolerance>1e-4</BootstrapTolerance>
    <Discretization>Exact</Discretization>
    <InterestRateModels>
      <LGM key="{CURRENCY}">
        <CalibrationType>None</CalibrationType>
        <Volatility>
          {constant}
          <VolatilityType>HullWhite</VolatilityType>
          <InitialValue>{model["sigma"]}</InitialValue>
        </Volatility>
        <Reversion>
          {constant}
          <ReversionType>HullWhite</ReversionType>
          <InitialValue>{model["mean_reversion"]}</InitialValue>
        </Reversion>
        <ParameterTransformation>
          <ShiftHorizon>0</ShiftHorizon>
          <Scaling>1</Scaling>
        </ParameterTransformation>
      </LGM>
    </InterestRateModels>
    <InstantaneousCorrelations/>
  </CrossAssetModel>
  <Market>
    <BaseCurrency>{CURRENCY}</BaseCurrency>
    <Currencies><Currency>{CURRENCY}</Currency></Currencies>
    <YieldCurves>
      <Configuration><Tenors>3M,6M,1Y,2Y,3Y,5Y,7Y,10Y</Tenors></Configuration>
    </YieldCurves>
    <Indices><Index>{_INDEX}</Index></Indices>
  </Market>
</Simulation>"""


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
            <Calendar>{_CALENDAR}</Calendar>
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
    return f"""
  <Trade id="SWAP{number}">
    <TradeType>Swap</TradeType>
    <Envelope>
      <CounterParty>{_NAME}</CounterParty>
      <NettingSetId>{NETTING_SET}</NettingSetId>
    </Envelope>
    <SwapData>
      {_leg("Fixed", pays_fixed, abs(notional), months, "1Y", fixed)}
      {_leg("Floating", not pays_fixed, abs(notional), months, "6M", floating)}
    </SwapData>
  </Trade>"""


def portfolio(request: Json) -> str:
    swaps = "".join(_swap(number, trade) for number, trade in enumerate(request["trades"]))
    return f"<Portfolio>{swaps}</Portfolio>"
