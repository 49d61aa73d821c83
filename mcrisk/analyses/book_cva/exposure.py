"""The graph of a book's exposures and adjustments, with every netting set on the same paths."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mcrisk.analyses.book_cva.branches import branch_spans, random_branch
from mcrisk.analyses.book_cva.netting_sets import BookNettingSet, BookNettingSets
from mcrisk.analyses.cva.agreement import Losses
from mcrisk.books.future_values.positions import Portfolios
from mcrisk.graph import Node, concatenate, constant, exp, stop_gradient
from mcrisk.models.cross_asset.paths import CrossAssetPaths
from mcrisk.montecarlo.integrand import Integrand, Part
from mcrisk.simulation.driver import Driver, ReplayDriver
from mcrisk.simulation.timeline import positions
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.future_values.regression import FittedValue
from mcrisk.valuation.pricer import add_up

Rules = Sequence[Sequence[Sequence[ExerciseRule]]]
"""For each family of regressed options, the rules of those that have early exercise."""
_INSET = 1e-9
"""Keeps a fit off its bounds. An option that is fitted at 0 is worth a little, and has some vega,
which counts only if the exposure has the right sign."""


class BookValues:
    """The portfolios on the paths, as far as they can be valued before any regression."""

    def __init__(
        self,
        sets: BookNettingSets,
        rules: Rules | None = None,
        paths: CrossAssetPaths | None = None,
        is_smoothed: bool = False,
    ) -> None:
        self.sets, self.rules, book, market = sets, rules, sets.positions, sets.market
        self.paths = paths or CrossAssetPaths(sets.model, Driver())
        self.scales = constant(np.ones(len(book.quantities)))
        """`[trade]`: ones that multiply the trades. A figure's derivative by one is its share."""
        dates, sizes = positions(sets.model.times, sets.times), self.scales * book.quantities
        self.portfolios = portfolios = Portfolios(
            market, self.paths, dates, sizes, sets.portfolios, sets.portfolio_count, is_smoothed
        )
        home = market.crosses.currency
        discounts = exp(market.discount_curve(home).at_times(sets.times))
        self.deflators = discounts * self.paths.martingale(sets.model.cash(home, dates))
        self.regressed = [
            trade
            for number, family in enumerate(book.regressed)
            for trade in family.on_paths(portfolios, rules[number] if rules else None)
        ]

    @cached_property
    def exact(self) -> list[Node]:
        """`[portfolio, date]`: the deflated values of each family that needs no regression."""
        return [family.deflated_values(self.portfolios) for family in self.sets.positions.exact]

    def _paid(self) -> Node:
        """`[portfolio, date]`: what the regressed trades go on to pay on each path, deflated."""
        rows = [trade.rows(None)[0] for trade in self.regressed]
        return self.portfolios.summed(np.arange(len(self.sets.portfolios)), rows)

    def branch_corrections(self, driver: Driver) -> Node | float:
        """`[portfolio, date]`: what to add to that at a margin call, as `branches` explains. These
        values' own paths must replay the driver, as the branch does."""
        sets = self.sets
        calls, ends = branch_spans(sets, max(trade.values.last_fixing for trade in self.regressed))
        if not len(calls):
            return 0.0
        redrawn, scales = random_branch(sets, driver, calls, ends)
        paths = CrossAssetPaths(sets.model, redrawn)
        branch = BookValues(sets, self.rules, paths, self.portfolios.is_smoothed)
        return scales * (branch._paid() - self._paid())


class BookExposure:
    """Nets the portfolios on each path, and takes each netting set through its agreement."""

    def __init__(
        self,
        values: BookValues,
        fits: Sequence[FittedValue] = (),
        corrections: Node | float | None = None,
    ) -> None:
        """`fits` are by regressed trade, once there are any. With `branch_corrections`, their
        values have a derivative under collateral."""
        self.values, self.fits, self.sets = values, fits, values.sets
        sets, portfolios = self.sets, values.portfolios
        given: Sequence[FittedValue | None] = fits or [None] * len(values.regressed)
        inset = 0.0 if corrections is None else _INSET
        rows = [trade.rows(fit, inset) for trade, fit in zip(values.regressed, given, strict=True)]
        trades, inflators = np.arange(len(sets.portfolios)), 1.0 / values.deflators
        regressed = portfolios.summed(trades, [expected for expected, _ in rows])
        parts = [*values.exact, regressed] if rows or not values.exact else values.exact
        self._netted = self._realised = add_up(parts) * inflators
        if rows:
            self._realised += portfolios.summed(trades, [rest for _, rest in rows]) * inflators
        if corrections is not None:
            paid = self._realised + corrections * inflators
            self._netted = stop_gradient(self._netted) + (paid - stop_gradient(paid))
        self._deflators = values.deflators[positions(sets.times, sets.grid)]
        self.losses = [self._losses(own, [number]) for number, own in enumerate(sets.netting_sets)]
        """Of each netting set, without its new trades."""
        self.cva = add_up([losses.cva for losses in self.losses])

    def _losses(self, netting_set: BookNettingSet, portfolios: list[int]) -> Losses:
        agreement, tie, driver = netting_set.agreement, netting_set.terms.wrong_way, None
        dates = positions(self.sets.times, agreement.valuation_times)
        netted = realised = add_up([self._netted[number] for number in portfolios])[dates]
        if not self.sets.regressed_portfolios.isdisjoint(portfolios):
            realised = add_up([self._realised[number] for number in portfolios])[dates]
        if tie and tie.correlation:
            number = self.sets.model.drivers.index(tie.asset)
            driver = self.values.paths.standardised_motion(agreement.grid, number)
        is_smoothed = self.values.portfolios.is_smoothed
        return agreement.losses(netted, realised, self._deflators, driver, is_smoothed)

    def smoothed(self) -> "BookExposure":
        """The same on the same paths, with each jump phased in, so that it has an adjoint."""
        sets, rules, paths = self.sets, self.values.rules, self.values.paths
        if not sets.regressed_collateral:
            return BookExposure(BookValues(sets, rules, paths, True), self.fits)
        values = BookValues(
            sets, rules, CrossAssetPaths(sets.model, ReplayDriver(paths.driver)), True
        )
        return BookExposure(values, self.fits, values.branch_corrections(paths.driver))

    @cached_property
    def _reported(self) -> list[Losses]:
        """The losses, with the undiscounted exposures in the real world if it has drifts."""
        sets, values = self.sets, self.values
        if not sets.drifts:
            return self.losses
        paths = CrossAssetPaths(sets.model, ReplayDriver(values.paths.driver), sets.drifts)
        drifted = BookExposure(BookValues(sets, values.rules, paths), self.fits).losses
        return [own.with_real_world(real) for own, real in zip(self.losses, drifted, strict=True)]

    @property
    def present_values(self) -> Node:
        """`[netting set]`: its mean is the model's own value today."""
        return self._realised[: len(self.losses), 0]

    @cached_property
    def allocated_cva(self) -> Node:
        """As in `Losses`, summed over the netting sets."""
        if all(losses.allocated_cva is losses.cva for losses in self.losses):
            return self.cva
        return add_up([losses.allocated_cva for losses in self.losses])

    @cached_property
    def forecast(self) -> Node:
        """`[netting set, date]`, flattened: the exposures whose quantiles are the PFE."""
        return concatenate([losses.forecast for losses in self._reported])

    @cached_property
    def integrand(self) -> Integrand:
        """The total CVA, and every other mean by its path in the result."""
        sets, figures = self.sets, dict[str, Node]()
        sums: dict[str, list[Node]] = {"dva": [], "fva": []}
        funded = sets.funding_spread * np.diff(sets.grid, prepend=0.0)
        for number, (own, losses) in enumerate(zip(sets.netting_sets, self._reported, strict=True)):
            found = {"cva": losses.cva, "fva": constant(0.0)} | losses.figures
            if sets.funding_spread:
                weights = funded * own.agreement.defaults.both_survive
                found["fva"] = weights @ losses.discounted - weights @ losses.owed
            if own.new_portfolio is not None:
                after = self._losses(own, [number, own.new_portfolio])
                found["incremental_cva"] = after.cva - losses.cva
                sums.setdefault("incremental_cva", [])
            for name in sums.keys() & found.keys():
                sums[name].append(found[name])
            figures |= {own.prefix + name: node for name, node in found.items()}
        totals = {name: add_up(nodes) for name, nodes in sums.items()}
        warnings = [w for trade in self.values.regressed for w in trade.paths.warnings]
        return Integrand(
            self.values.paths.driver,
            [Part("cva", self.cva)],
            warnings=list(dict.fromkeys(warnings)),
            figures=totals | figures,
        )
