"""A portfolio that is sold at the model's price and hedged with its asset."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from mcrisk.analyses.hedge.ratios import FittedHedge, Hedgeable, HedgedProduct, Strategy
from mcrisk.graph import Node, total
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.products.portfolio import AnyProduct
from mcrisk.schema.errors import Refusal
from mcrisk.schema.fields import SAME_TIME
from mcrisk.simulation.equity import EquityPaths
from mcrisk.simulation.model import Model
from mcrisk.simulation.paths import Paths
from mcrisk.simulation.timeline import Timeline
from mcrisk.valuation.pricer import Pricer, Valuation, add_up, check_path_size


@dataclass(frozen=True, kw_only=True)
class HedgedValuation(Valuation):
    """A hedge along a path. Its integrand is the squared hedging error."""

    error: Node
    """The premium plus the hedge's gains less the payoff, discounted."""


class HedgedPortfolio(Pricer):
    """European products on one asset, hedged together at evenly spaced times."""

    def __init__(
        self, model: Model, product: AnyProduct, rebalances: int, strategy: Strategy
    ) -> None:
        super().__init__(model, product)
        self._strategy = strategy
        self._products: list[Hedgeable] = []
        for position in self.positions:
            sold = position.product
            if (
                not isinstance(sold, Hedgeable)
                or getattr(sold, "exercises_early", False)
                or len(getattr(sold, "observed_assets", ())) > 1
            ):
                raise Refusal(
                    "cannot be hedged. The hedge supports European products on one equity asset "
                    "that pay once, and scripts on one asset",
                    *position.location,
                )
            if sold.maturity <= SAME_TIME:
                raise Refusal(
                    "is today, so there is nothing to hedge", *position.location, "maturity"
                )
            self._products.append(sold)
            if sold.asset != self._products[0].asset:
                raise Refusal("every trade must be on the same asset", *position.location, "asset")
        last = max(sold.maturity for sold in self._products)
        self._starts = last * np.arange(rebalances) / rebalances
        self.timeline = Timeline.merge(
            [self.timeline, Timeline(np.append(self._starts, [p.maturity for p in self._products]))]
        )
        self.fitted: Sequence[FittedHedge | None] = [None] * len(self.positions)

    def with_fits(self, fitted: Sequence[FittedHedge | None]) -> Self:
        """This portfolio, with the regression of each position that has no closed form."""
        pricer = copy.copy(self)
        pricer.fitted = fitted
        return pricer

    def hedged(self, paths: Paths[Any]) -> list[HedgedProduct]:
        """Each position's product on these paths, with the times at which its hedge is set."""
        assert isinstance(paths, EquityPaths)
        if paths.process.forwards(paths.times) is None:
            raise paths.model.why_no_forwards()
        starts = self._starts
        return [
            HedgedProduct(
                p,
                paths,
                np.append(starts[starts < p.maturity - SAME_TIME], p.maturity),
                self._strategy,
            )
            for p in self._products
        ]

    def opening(self, paths: Paths[Any]) -> tuple[Estimate, Estimate]:
        """The premium received, and the first hedge ratio."""
        premiums, ratios = [], []
        for hedged, fitted, position in zip(
            self.hedged(paths), self.fitted, self.positions, strict=True
        ):
            today, spot = np.zeros(1), hedged.paths.spots[hedged.product.asset][None]
            value, ratio = (
                hedged.closed_form(today, spot),
                hedged.closed_form_ratios(today, spot),
            )
            exact = [
                Estimate.exact(0.0 if n is None else float(n.value[0])) for n in (value, ratio)
            ]
            premiums.append((fitted.premium if fitted else exact[0]).times(position.quantity))
            ratios.append((fitted.first_ratio if fitted else exact[1]).times(position.quantity))
        return reduce(Estimate.plus, premiums), reduce(Estimate.plus, ratios)

    def value_in(
        self, paths: Paths[Any], stopping_like: Valuation | None = None
    ) -> HedgedValuation:
        sold = super().value_in(paths).integrand
        gains = []
        for hedged, fitted, position in zip(
            self.hedged(paths), self.fitted, self.positions, strict=True
        ):
            starts = hedged.times[:-1]
            prices = hedged.paths.prices(starts, hedged.product.asset)
            ratios = (
                hedged.fitted_ratios(fitted)
                if fitted
                else hedged.closed_form_ratios(starts, prices)
            )
            if ratios is not None:
                gains.append(position.quantity * total(ratios * hedged.gains))
        error = self.opening(paths)[0].value + add_up(gains) - sold.total
        integrand = Integrand(
            paths.driver, [Part("error_std", error * error)], False, sold.warnings
        )
        check_path_size(integrand.program.rows)
        return HedgedValuation(paths, integrand, error=error)
