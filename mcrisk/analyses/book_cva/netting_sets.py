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
from mcrisk.books.future_values.positions import SMALLER_REQUEST
from mcrisk.calibration.cross_asset import CrossAssetTerms, ModelTooLargeError, fit_cross_asset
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
    """All that the exposure's graph is built from.

    Trades are summed in portfolios: one for each netting set, in order, and then one for the new
    trades of each set that has any.
    """

    def __init__(self, request: BookCvaFields) -> None:
        self.market, self.funding_spread = request.market_graph, request.funding_spread
        self.positions = positions = BookPositions(request.book, request.blocks, self.market)
        self.days = _exposure_days(request, positions)
        self.grid = years_between(request.table.as_of, self.days)
        terms = request.netting_sets.values()
        calls = [valuation_times(self.grid, own.collateral) for own in terms]
        self.times = distinct_times(np.concatenate(calls))
        """On which every portfolio is valued."""

        numbers, held = request.set_numbers, len(request.held)
        growing, ranks = np.unique(numbers[held:], return_inverse=True)
        self.portfolios = np.append(numbers[:held], len(terms) + ranks)
        """By trade."""
        self.portfolio_count = len(terms) + len(growing)
        self._check_size()
        self.regressed_portfolios = set(self.portfolios[positions.methods == "regression"].tolist())
        self.netting_sets = self._netting_sets(request, growing.tolist())
        self.regressed_collateral = {
            number: own.collateral
            for number, own in enumerate(terms)
            if own.collateral and number in self.regressed_portfolios
        }
        """The margin agreements that cover a trade that is valued by regression, by netting set."""
        self.margin_periods = [self.netting_sets[n].agreement.margin_period for n in numbers]
        """By trade."""

        model_terms = self._model_terms(request)
        self.model = self._fitted(model_terms)
        self.priced_drivers = {*model_terms.short_rates, *model_terms.expiries}
        """Those that move a price. The model may have others, for wrong-way risk."""
        drifts = request.excess_drifts.items()
        self.drifts = {name: d for name, d in drifts if d and name in self.priced_drivers}

    def _check_size(self) -> None:
        if (size := self.portfolio_count * len(self.times)) > MAX_PROFILE_DATES:
            raise Refusal(
                f"{self.portfolio_count:,} netting sets on {len(self.times):,} dates, margin calls "
                f"included, make {size:,} values, and the limit is {MAX_PROFILE_DATES:,}. "
                f"{SMALLER_REQUEST}",
                "grid",
            )

    def _netting_sets(self, request: BookCvaFields, growing: list[int]) -> list[BookNettingSet]:
        """`growing` has the numbers of those that have new trades."""
        terms, positions = request.netting_sets, self.positions
        new_portfolios = {number: place for place, number in enumerate(growing, len(terms))}
        credits = self._credits([own.counterparty for own in terms.values()], request.own)
        ours = credits[request.own] if request.own else NEVER_DEFAULTS
        defaults = cache(lambda name, rho: Defaults(credits[name], ours, rho, self.grid))
        paying = self.portfolios[positions.paying_trades]
        return [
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

    def _model_terms(self, request: BookCvaFields) -> CrossAssetTerms:
        needs = ModelNeeds(self.market.table, self.market.crosses)
        needs.add_times(self.times)
        for family in self.positions.families:
            family.add_needs(needs, self.positions.quantities)
        ties = [own.terms.wrong_way for own in self.netting_sets]
        return needs.terms(
            self.grid,
            self.positions.last_payment or float(self.grid[-1]),
            request.models,
            request.survey.needs.indices,
            [tie.asset for tie in ties if tie and tie.correlation],
            [trade["id"] for trade in request.book],
        )

    def _fitted(self, terms: CrossAssetTerms) -> CrossAssetModel:
        try:
            with within("market"):
                return fit_cross_asset(terms, self.market)
        except ModelTooLargeError as error:
            raise Refusal(f"{error}. {SMALLER_REQUEST}", "grid") from None


def _exposure_days(request: BookCvaFields, positions: BookPositions) -> Days:
    today = request.table.as_of
    if isinstance(request.grid, list):
        return listed_days(request.grid, today)
    if positions.families and not positions.last_payment:
        raise Refusal("must be a list of dates or tenors, as shares alone have no end", "grid")
    return stepped_days(request.grid, today, today + round(positions.last_payment * DAYS_PER_YEAR))
