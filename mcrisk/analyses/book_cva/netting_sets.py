"""A request's netting sets with their dates and credit curves, and the model that drives them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mcrisk.analyses.book_cva.fields import BookCvaFields
from mcrisk.analyses.book_cva.terms import NettingSetTerms, listed_days, stepped_days
from mcrisk.analyses.cva.agreement import Agreement, valuation_times
from mcrisk.analyses.cva.defaults import NEVER_DEFAULTS, Credit, Defaults
from mcrisk.books.future_values.book import BookPositions
from mcrisk.books.future_values.model_needs import ModelNeeds
from mcrisk.calibration.cross_asset import ModelTooLargeError, fit_cross_asset
from mcrisk.dates.days import Days, years_between
from mcrisk.marketdata.hazard import HazardCurves
from mcrisk.models.cross_asset.model import CrossAssetModel
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal, within
from mcrisk.schema.fields import DAYS_PER_YEAR
from mcrisk.simulation.timeline import distinct_times

MAX_PROFILE_DATES = 40_000
"""Netting sets times the dates on which they are valued. It bounds the result and the memory."""


@dataclass(frozen=True)
class BookNettingSet:
    """One netting set of a book."""

    id: str
    terms: NettingSetTerms
    agreement: Agreement
    trades: Integers
    """The positions of those that it holds today."""
    payments: Floats
    """Their times of payment."""
    new_portfolio: int | None
    """If it has new trades, the number of the portfolio that holds those."""

    @property
    def prefix(self) -> str:
        """Of its figures' paths in the result."""
        return f"netting_sets.{self.id}."


class BookNettingSets:
    """All that the exposure's graph is built from. The first portfolios are the netting sets."""

    def __init__(self, request: BookCvaFields) -> None:
        self.market = request.market_graph
        self.positions = positions = BookPositions(request.book, request.blocks, self.market)
        self.funding_spread = request.funding_spread
        market, terms, held = self.market, request.netting_sets, len(request.held)
        ends = positions.payment_times[np.isfinite(positions.payment_times)]
        if not (isinstance(request.grid, list) or len(ends) or not positions.families):
            raise Refusal("must be a list of dates or tenors, as shares alone have no end", "grid")
        last_payment = float(ends.max(initial=0.0))
        as_of = market.table.as_of
        self.days: Days = (
            listed_days(request.grid, as_of)
            if isinstance(request.grid, list)
            else stepped_days(request.grid, as_of, as_of + round(last_payment * DAYS_PER_YEAR))
        )
        self.grid = years_between(as_of, self.days)
        times = [valuation_times(self.grid, own.collateral) for own in terms.values()]
        self.times = distinct_times(np.concatenate(times))
        """On which every portfolio is valued."""

        numbers = request.set_numbers
        added, ranks = np.unique(numbers[held:], return_inverse=True)
        self.portfolios = np.append(numbers[:held], len(terms) + ranks)
        """By trade."""
        self.portfolio_count = len(terms) + len(added)
        if (size := self.portfolio_count * len(self.times)) > MAX_PROFILE_DATES:
            raise Refusal(
                f"{self.portfolio_count:,} netting sets on {len(self.times):,} dates, margin calls "
                f"included, make {size:,} values, and the limit is {MAX_PROFILE_DATES:,}. Use "
                f"fewer dates, or send some of the netting sets at a time",
                "grid",
            )
        new_portfolios = {number: len(terms) + rank for rank, number in enumerate(added.tolist())}
        credits = self._credits([own.counterparty for own in terms.values()], request.own)
        ours = credits[request.own] if request.own else NEVER_DEFAULTS
        defaults = cache(lambda name, rho: Defaults(credits[name], ours, rho, self.grid))
        paying = self.portfolios[positions.paying_trades]
        self.netting_sets = [
            BookNettingSet(
                id,
                own,
                Agreement(self.grid, defaults(own.counterparty, own.correlation), own.collateral),
                np.flatnonzero(self.portfolios == number),
                np.unique(positions.payment_times[paying == number]),
                new_portfolios.get(number),
            )
            for number, (id, own) in enumerate(terms.items())
        ]
        self.margin_periods = [self.netting_sets[n].agreement.margin_period for n in numbers]
        """By trade."""
        self.regressed_portfolios = {
            int(self.portfolios[trade.position])
            for family in positions.regressed
            for trade in family.group.trades
        }
        self.model = self._fitted(request, last_payment or float(self.grid[-1]))
        drifts = request.excess_drifts.items()
        self.drifts = {
            name: drift for name, drift in drifts if drift and name in self.priced_drivers
        }
        """The excess drifts that move some price."""

    def _credits(self, counterparties: list[str], own: str | None) -> dict[str, Credit]:
        """A name's CDS quotes are discounted in the reporting currency."""
        names = list(dict.fromkeys([*counterparties, *([own] if own else [])]))
        with within("market"):
            curves = self.market.credit_curves(names, self.market.crosses.currency)
        hazard, found = curves.hazard, {}
        for place, name in enumerate(names):
            one = np.s_[:, place : place + 1]
            curve = HazardCurves(hazard.ends[one], hazard.hazards[one], hazard.inputs[one])
            found[name] = Credit(curve, curves.recoveries[place])
        return found

    def _fitted(self, request: BookCvaFields, last_payment: float) -> CrossAssetModel:
        needs = ModelNeeds(self.market.table, self.market.crosses)
        needs.add_times(self.times)
        for family in self.positions.families:
            family.add_needs(needs, self.positions.quantities)
        ties = [own.terms.wrong_way for own in self.netting_sets]
        terms = needs.terms(
            self.grid,
            last_payment,
            request.models,
            request.survey.needs.indices,
            [tie.asset for tie in ties if tie and tie.correlation],
            [trade["id"] for trade in request.book],
        )
        self.priced_drivers = {*terms.short_rates, *terms.expiries}
        try:
            with within("market"):
                return fit_cross_asset(terms, self.market)
        except ModelTooLargeError as error:
            remedy = "Use fewer dates, or send some of the netting sets at a time"
            raise Refusal(f"{error}. {remedy}", "grid") from None
