"""Checks a whole market, and describes its curves."""

from datetime import date
from typing import Any

import numpy as np

from mcrisk.dates.days import to_date, years_between
from mcrisk.marketdata.quotes.curve import Curve
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.market import Market
from mcrisk.marketdata.quotes.stray_quotes import stray_quote_warnings
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.errors import Refusal, Refusals
from mcrisk.schema.record import Record
from mcrisk.schema.request import reporting_faults


class CurvePillars(Record):
    """An index's curve. It is log-linear in discount factors between its pillars."""

    dates: list[date]
    """The pillars, in order."""
    discount_factors: list[float]
    """From `as_of` to each pillar."""
    zero_rates: list[float]
    """Continuously compounded decimals, Act/365F."""

    @staticmethod
    def of(curve: Curve) -> "CurvePillars":
        pillars, log_discounts = curve.knots[1:], curve.log_discounts.value[1:]
        return CurvePillars(
            dates=[to_date(pillar) for pillar in pillars],
            discount_factors=np.exp(log_discounts).tolist(),
            zero_rates=(-log_discounts / years_between(curve.knots[0], pillars)).tolist(),
        )


class MarketDescription(Record):
    """What a market's quotes build."""

    as_of: date
    """Today's date."""
    curves: dict[str, CurvePillars]
    """By index, for each that has quotes."""
    warnings: list[str]
    """Quotes that were accepted, but look wrong."""


def describe_market(fields: Any) -> MarketDescription:
    """Build every index's curve from a market's JSON. A `RequestError` lists the faulty quotes."""
    with reporting_faults(fields):
        market = Market.model_validate(fields)
        table = QuoteTable(market)
        table.require_sound()
        graph = MarketGraph(table, "USD")  # an index's curve is the same in any reporting currency
        curves, refusals = {}, {}
        for index, quotes in table.curves.items():
            try:
                table.curve_inputs(index)
                curves[index] = CurvePillars.of(graph.index_curve(index))
            except Refusal as refusal:
                refusal.location = refusal.location or ("quotes", quotes[0].id)
                refusals[str(refusal)] = refusal  # once, however many curves rest on a faulty one
        if refusals:
            raise Refusals(list(refusals.values()))
    warnings = [warning.message for warning in graph.warnings + stray_quote_warnings(table)]
    return MarketDescription(as_of=market.as_of, curves=curves, warnings=warnings)
