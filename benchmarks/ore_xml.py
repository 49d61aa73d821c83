"""The parts of Open Source Risk Engine's XML that every benchmark shares."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Json = dict[str, Any]

NETTING_SET, NAME = "BOOK", "COUNTERPARTY"
CALENDAR = "NullCalendar"
_PILLARS = ("1Y", "100Y")


class Inputs(NamedTuple):
    """One run of the peer. Quotes and fixings are lines of text, and the rest is XML."""

    today: str
    currency: str
    quotes: list[str]
    fixings: list[str]
    conventions: str
    curves: str
    market: str
    portfolio: str
    simulation: str


def each(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{value}</{tag}>" for value in values)


def tags(**fields: object) -> str:
    return "".join(each(tag, [value]) for tag, value in fields.items())


def credit_quotes(currency: str, hazard: float, recovery: float) -> dict[str, float]:
    """The recovery comes last."""
    hazards = {f"HAZARD_RATE/RATE/{NAME}/SR/{currency}/{pillar}": hazard for pillar in _PILLARS}
    return hazards | {f"RECOVERY_RATE/RATE/{NAME}/SR/{currency}": recovery}


def credit_convention(day_count: str) -> str:
    terms = tags(
        Id="CREDIT",
        SettlementDays=0,
        Calendar=CALENDAR,
        Frequency="Quarterly",
        PaymentConvention="Unadjusted",
        Rule="Forward",
        DayCounter=day_count,
        SettlesAccrual="true",
        PaysAtDefaultTime="true",
    )
    return tags(CDS=terms)


def zero_convention(day_count: str) -> str:
    terms = {"DayCounter": day_count, "Compounding": "Continuous", "TenorCalendar": CALENDAR}
    return tags(Zero=tags(Id="ZERO", TenorBased="true", **terms))


def default_curves(currency: str, day_count: str) -> str:
    *hazards, recovery = credit_quotes(currency, 0, 0)
    curve = tags(
        CurveId=NAME,
        CurveDescription="",
        Currency=currency,
        Type="HazardRate",
        DayCounter=day_count,
        RecoveryRate=recovery,
        Quotes=each("Quote", hazards),
        Conventions="CREDIT",
    )
    return tags(DefaultCurves=tags(DefaultCurve=curve))


def yield_curve(id: str, currency: str, quotes: Iterable[str], day_count: str) -> str:
    """From zero rates, log-linear in the discount factors."""
    segment = tags(Direct=tags(Type="Zero", Quotes=each("Quote", quotes), Conventions="ZERO"))
    head = tags(CurveId=id, CurveDescription="", Currency=currency, DiscountCurve="")
    return tags(YieldCurve=head + tags(Segments=segment, YieldCurveDayCounter=day_count))


def todays_market(
    currency: str, discounting: Mapping[str, str], forecasting: Mapping[str, str], rest: str = ""
) -> str:
    """The two mappings give each currency's and each index's curve."""
    discounts = "".join(
        f'<DiscountingCurve currency="{c}">{curve}</DiscountingCurve>'
        for c, curve in discounting.items()
    )
    indices = "".join(f'<Index name="{i}">{curve}</Index>' for i, curve in forecasting.items())
    return f"""
<TodaysMarket>
  <DiscountingCurves id="default">{discounts}</DiscountingCurves>
  <IndexForwardingCurves id="default">{indices}</IndexForwardingCurves>
  <DefaultCurves id="default">
    <DefaultCurve name="{NAME}">Default/{currency}/{NAME}</DefaultCurve>
  </DefaultCurves>
  {rest}
</TodaysMarket>"""


NETTING = f"""
<NettingSetDefinitions>
  <NettingSet>
    <NettingSetId>{NETTING_SET}</NettingSetId>
    <ActiveCSAFlag>false</ActiveCSAFlag>
  </NettingSet>
</NettingSetDefinitions>"""


def trade(id: str, kind: str, data: str) -> str:
    envelope = tags(CounterParty=NAME, NettingSetId=NETTING_SET)
    fields = {"TradeType": kind, "Envelope": envelope, f"{kind}Data": data}
    return f'<Trade id="{id}">{tags(**fields)}</Trade>'


def _engines(products: Mapping[str, tuple[str, str]], parameters: Json) -> str:
    """`products` gives each one's model and engine."""
    listed = "".join(f'<Parameter name="{k}">{v}</Parameter>' for k, v in parameters.items())
    engines = "".join(
        f'<Product type="{product}">'
        + tags(Model=model, ModelParameters="", Engine=engine, EngineParameters=listed)
        + "</Product>"
        for product, (model, engine) in products.items()
    )
    # Without the fallback, even a model that is not calibrated asks for a swaption market.
    fallback = '<Parameter name="AllowModelFallbacks">true</Parameter>'
    return tags(PricingEngines=tags(GlobalParameters=fallback) + engines)


TRADE_TYPES = ("Swap", "FxForward")
DISCOUNTING_ENGINES = _engines(
    {kind: ("DiscountedCashflows", f"Discounting{kind}Engine") for kind in TRADE_TYPES}, {}
)


def amc_engines(training_paths: int) -> str:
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
    return _engines(dict.fromkeys(TRADE_TYPES, ("CrossAssetModel", "AMC")), parameters)


def hull_white(currency: str, mean_reversion: float, sigma: float) -> str:
    """LGM with both parameters in their Hull–White form, uncalibrated."""
    constant = tags(Calibrate="N", ParamType="Constant", TimeGrid="")
    terms = tags(
        CalibrationType="None",
        Volatility=constant + tags(VolatilityType="HullWhite", InitialValue=sigma),
        Reversion=constant + tags(ReversionType="HullWhite", InitialValue=mean_reversion),
        ParameterTransformation=tags(ShiftHorizon=0, Scaling=1),
    )
    return f'<LGM key="{currency}">{terms}</LGM>'


def simulation(
    grid: str,
    day_count: str,
    paths: int,
    currencies: list[str],
    models: str,
    indices: Iterable[str],
) -> str:
    """The first currency is the numeraire's. `models` has the correlations too."""
    parameters = tags(
        Grid=grid,
        Calendar=CALENDAR,
        DayCounter=day_count,
        Sequence="SobolBrownianBridge",
        Seed=1,
        Samples=paths,
    )
    listed = each("Currency", currencies)
    model = tags(
        DomesticCcy=currencies[0],
        Currencies=listed,
        BootstrapTolerance=1e-4,
        Discretization="Exact",
    )
    market = tags(
        BaseCurrency=currencies[0],
        Currencies=listed,
        YieldCurves=tags(Configuration=tags(Tenors="3M,6M,1Y,2Y,3Y,5Y,7Y,10Y")),
        Indices=each("Index", indices),
    )
    return tags(
        Simulation=tags(Parameters=parameters, CrossAssetModel=model + models, Market=market)
    )
