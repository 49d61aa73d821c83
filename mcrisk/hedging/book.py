"""A book that is sold at the model's price and hedged: its integrand is the squared error."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from mcrisk.engine.integrand import Integrand, Part
from mcrisk.estimation.estimate import Estimate
from mcrisk.graph import Node, total
from mcrisk.hedging.ratios import FittedHedge, Hedged, Strategy
from mcrisk.market.base import Market, Model
from mcrisk.market.equity import EquityMarket
from mcrisk.market.timeline import Timeline
from mcrisk.pricing.book import Book, Valuation, add_up, require_room
from mcrisk.products.equity import OneAssetProduct
from mcrisk.products.portfolio import AnyProduct
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME


@dataclass(frozen=True, kw_only=True)
class HedgedValuation(Valuation):
    error: Node


class HedgedBook(Book):
    def __init__(
        self, model: Model, product: AnyProduct, rebalances: int, strategy: Strategy
    ) -> None:
        super().__init__(model, product)
        self._strategy = strategy
        self._products: list[OneAssetProduct] = []
        for position in self.positions:
            held = position.product
            if not isinstance(held, OneAssetProduct) or getattr(held, "exercises_early", False):
                raise Refusal(
                    "hedge serves European products that name one equity asset and pay once",
                    *position.location,
                )
            if held.maturity <= SAME_TIME:
                raise Refusal(
                    "is today, so there is nothing to hedge", *position.location, "maturity"
                )
            self._products.append(held)
            if held.asset != self._products[0].asset:
                raise Refusal("every trade must be on the same asset", *position.location, "asset")
        self._starts = self.timeline.horizon * np.arange(rebalances) / rebalances
        self.timeline = Timeline.merge(
            [self.timeline, Timeline(np.append(self._starts, [p.maturity for p in self._products]))]
        )
        self.fitted: Sequence[FittedHedge | None] = [None] * len(self.positions)

    def with_fits(self, fitted: Sequence[FittedHedge | None]) -> Self:
        book = copy.copy(self)
        book.fitted = fitted
        return book

    def hedged(self, market: Market[Any]) -> list[Hedged]:
        assert isinstance(market, EquityMarket)
        if market.forwards(market.times) is None:
            raise Refusal("are so large that the price may not cover them", "model", "dividends")
        starts = self._starts
        return [
            Hedged(
                p,
                market,
                np.append(starts[starts < p.maturity - SAME_TIME], p.maturity),
                self._strategy,
            )
            for p in self._products
        ]

    def opening(self, market: Market[Any]) -> tuple[Estimate, Estimate]:
        """The premium received, and the first hedge ratio."""
        premiums, ratios = [], []
        for hedged, fitted, position in zip(
            self.hedged(market), self.fitted, self.positions, strict=True
        ):
            today, spot = np.zeros(1), hedged.market.spots[hedged.product.asset][None]
            value, ratio = (
                hedged.product.closed_form(hedged.market, today, spot),
                hedged.closed_ratios(today, spot),
            )
            exact = [
                Estimate.exact(0.0 if n is None else float(n.value[0])) for n in (value, ratio)
            ]
            premiums.append((fitted.premium if fitted else exact[0]).times(position.quantity))
            ratios.append((fitted.first_ratio if fitted else exact[1]).times(position.quantity))
        return reduce(Estimate.plus, premiums), reduce(Estimate.plus, ratios)

    def value_in(
        self, market: Market[Any], stopping_like: Valuation | None = None
    ) -> HedgedValuation:
        sold = super().value_in(market).integrand
        gains = []
        for hedged, fitted, position in zip(
            self.hedged(market), self.fitted, self.positions, strict=True
        ):
            starts = hedged.times[:-1]
            prices = hedged.market.prices(starts, hedged.product.asset)
            ratios = (
                hedged.fitted_ratios(fitted) if fitted else hedged.closed_ratios(starts, prices)
            )
            if ratios is not None:
                gains.append(position.quantity * total(ratios * hedged.gains))
        error = self.opening(market)[0].value + add_up(gains) - sold.payoffs[0]
        integrand = Integrand(
            market.driver, [Part("error_std", error * error)], False, sold.warnings
        )
        require_room(integrand.program.rows)
        return HedgedValuation(market, integrand, error=error)
