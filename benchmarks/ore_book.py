"""A `book-cva` request on swaps and FX forwards, as Open Source Risk Engine's XML and quotes.

It takes one netting set, `zero/` curves, a `sigma` for each currency, and pairs that are quoted in
the reporting currency. The peer fits its own FX volatilities.
"""

from datetime import date

from benchmarks import ore_xml
from benchmarks.ore_xml import CALENDAR, Inputs, Json, each, tags

_DAY_COUNT = "A365"
_INDICES = {  # the peer's calendar, the fixed and floating day counts, and the payment lag
    "USD-SOFR": ("US-SOFR", "A360", "A360", 2),
    "GBP-SONIA": ("UK", "A365", "A365", 0),
    "EUR-ESTR": ("TARGET", "A360", "A360", 1),
    "EUR-EURIBOR-6M": ("TARGET", "30E/360", "A360", 0),
}


def _name(index: str) -> str:
    return index.replace("ESTR", "ESTER")


def inputs(request: Json, paths: int) -> Inputs:
    today, home = request["market"]["as_of"], request["currency"]
    by_kind: dict[str, dict[str, dict[str, float]]] = {}
    for id, value in request["market"]["quotes"].items():
        kind, name, *rest = id.split("/")
        by_kind.setdefault(kind, {}).setdefault(name, {})["".join(rest)] = value
    (terms,) = request["netting_sets"].values()
    credit = {kind: by_kind[kind][terms["counterparty"]][""] for kind in ("hazard", "recovery")}
    quotes, yields, curves = ore_xml.credit_quotes(home, **credit), "", {}
    for index, rates in by_kind["zero"].items():
        own = {f"ZERO/RATE/{index[:3]}/{index}/{_DAY_COUNT}/{t}": r for t, r in rates.items()}
        quotes |= own
        yields += ore_xml.yield_curve(index, index[:3], own, _DAY_COUNT)
        curves[_name(index)] = f"Yield/{index[:3]}/{index}"
    discounting = {index[:3]: curve for index, curve in curves.items() if "EURIBOR" not in index}

    surfaces = spots = volatilities = conventions = ""
    for pair, spot in by_kind["fx"].items():
        both, quoted = f"{pair[:3]}/{home}", by_kind["vol"][pair]
        quotes[f"FX/RATE/{both}"] = spot[""]
        quotes |= {f"FX_OPTION/RATE_LNVOL/{both}/{t}/ATM": vol for t, vol in quoted.items()}
        surface = tags(
            CurveId=pair, CurveDescription="", Dimension="ATM", Expiries=",".join(quoted)
        )
        surface += tags(FXSpotID=f"FX/{both}", DayCounter=_DAY_COUNT, Calendar=CALENDAR)
        surfaces += tags(FXVolatility=surface)
        spots += f'<FxSpot pair="{pair}">FX/{both}</FxSpot>'
        volatilities += f'<FxVolatility pair="{pair}">FXVolatility/{both}/{pair}</FxVolatility>'
        sides = {"SourceCurrency": pair[:3], "TargetCurrency": home, "PointsFactor": 1}
        conventions += tags(FX=tags(Id=f"{pair}-FX", SpotDays=2, **sides, AdvanceCalendar="TARGET"))
    fx = f'<FxSpots id="default">{spots}</FxSpots>'
    fx += f'<FxVolatilities id="default">{volatilities}</FxVolatilities>'
    conventions += ore_xml.zero_convention(_DAY_COUNT) + ore_xml.credit_convention(_DAY_COUNT)
    configuration = tags(YieldCurves=yields, FXVolatilities=surfaces)
    currencies = [home, *(pair[:3] for pair in by_kind["fx"])]
    grid, models = ",".join(request["grid"]), _models(request, by_kind)
    return Inputs(
        today,
        home,
        [f"{today} {name} {value}" for name, value in quotes.items()],
        [
            f"{day} {_name(index)} {rate}"
            for index, rates in by_kind["fixing"].items()
            for day, rate in rates.items()
        ],
        tags(Conventions=conventions),
        tags(CurveConfiguration=configuration + ore_xml.default_curves(home, _DAY_COUNT)),
        ore_xml.todays_market(home, discounting, curves, fx),
        tags(Portfolio="".join(map(_trade, request["trades"]))),
        ore_xml.simulation(grid, _DAY_COUNT, paths, currencies, models, curves),
    )


def _models(request: Json, by_kind: dict[str, dict[str, dict[str, float]]]) -> str:
    """Each FX volatility steps at, and is fitted to, each quoted expiry."""
    home, rates, pairs = request["currency"], "", ""
    for currency, numbers in request["models"].items():
        rates += ore_xml.hull_white(currency, **numbers)
    for pair in by_kind["fx"]:
        expiries = list(by_kind["vol"][pair])
        sigma = tags(
            Calibrate="Y",
            ParamType="Piecewise",
            TimeGrid=",".join(expiry.removesuffix("Y") for expiry in expiries[:-1]),
            InitialValue=",".join(["0.1"] * len(expiries)),
        )
        options = tags(Expiries=",".join(expiries), Strikes=",".join(["ATMF"] * len(expiries)))
        model = tags(
            DomesticCcy=home, CalibrationType="Bootstrap", Sigma=sigma, CalibrationOptions=options
        )
        pairs += f'<CrossCcyLGM foreignCcy="{pair[:3]}">{model}</CrossCcyLGM>'

    def factor(name: str) -> str:
        return f"IR:{name}" if len(name) == 3 else f"FX:{name}"

    correlations = "".join(
        f'<Correlation factor1="{factor(one)}" factor2="{factor(other)}">{value}</Correlation>'
        for one, others in by_kind["correlation"].items()
        for other, value in others.items()
    )
    return tags(
        InterestRateModels=rates,
        ForeignExchangeModels=pairs,
        InstantaneousCorrelations=correlations,
    )


def _trade(trade: Json) -> str:
    if trade["type"] == "fx_forward":
        amount = abs(trade["notional"])
        sides = [(trade["pair"][:3], amount), (trade["pair"][3:], amount * trade["strike"])]
        bought, sold = sides if trade["notional"] > 0 else sides[::-1]
        data = tags(ValueDate=trade["maturity"], BoughtCurrency=bought[0], BoughtAmount=bought[1])
        data += tags(SoldCurrency=sold[0], SoldAmount=sold[1])
        return ore_xml.trade(trade["id"], "FxForward", data)
    index, pays_fixed = trade["index"], trade["side"] == "payer"
    calendar, fixed_count, floating_count, lag = _INDICES[index]
    is_term, end = "EURIBOR" in index, date.fromisoformat(trade["maturity"])

    def leg(kind: str, pays: bool, day_count: str, tenor: str, terms: str) -> str:
        rules = tags(StartDate=trade["start"], EndDate=end, Tenor=tenor, Calendar=calendar)
        rules += tags(Convention="MF", TermConvention="MF", Rule="Backward")
        head = tags(LegType=kind, Payer=str(pays).lower(), Currency=index[:3])
        head += tags(Notionals=each("Notional", [trade["notional"]]), DayCounter=day_count)
        head += tags(PaymentConvention="F", PaymentLag=lag, ScheduleData=tags(Rules=rules))
        return tags(LegData=head + each(f"{kind}LegData", [terms]))

    fixed = tags(Rates=tags(Rate=trade["fixed_rate"]))
    floating = tags(Index=_name(index), FixingDays=2 * is_term)
    legs = leg("Fixed", pays_fixed, fixed_count, "1Y", fixed)
    legs += leg("Floating", not pays_fixed, floating_count, "6M" if is_term else "1Y", floating)
    return ore_xml.trade(trade["id"], "Swap", legs)
