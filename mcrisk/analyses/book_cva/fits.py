"""The exercise rules and regressions behind a book's exposure, and a measure of their error."""

from typing import Self

from mcrisk.analyses.book_cva.exposure import BookExposure, BookValues
from mcrisk.analyses.book_cva.request import BookCvaRequest
from mcrisk.analyses.book_price.group_request import GroupRequest
from mcrisk.analyses.cva.fits import FitError, check_fit_paths, usual_fit_paths
from mcrisk.analyses.price.exercise_rules import fit_rules
from mcrisk.numerics.streams import Key
from mcrisk.schema.record import Record
from mcrisk.valuation.exercise.rule import ExerciseRule
from mcrisk.valuation.future_values.regression import FittedValue


class BookFits(Record):
    """Empty if every trade has exact future values."""

    rules: list[list[list[ExerciseRule]]] = []
    values: list[FittedValue] = []
    errors: dict[int, FitError] = {}
    """For each netting set that holds a regressed trade, by its number."""

    @classmethod
    def of(cls, request: BookCvaRequest) -> Self:
        sets, market, seed = request.sets, request.market_graph, request.seed
        if not sets.positions.regressed:
            return cls()
        rules = [
            fit_rules(GroupRequest.of(family.group, market, request.simulation))
            for family in sets.positions.regressed
        ]
        values = BookValues(sets, rules)
        dates = max(len(trade.times) for trade in values.regressed)
        fits = _fit_values(values, (seed, "values"), usual_fit_paths(len(values.regressed), dates))
        numbers = sorted(n for n in sets.regressed_portfolios if n < len(sets.netting_sets))
        if not numbers:
            return cls(rules=rules, values=fits)
        collateralised = [bool(sets.netting_sets[number].terms.collateral) for number in numbers]
        paths = min(fit.paths for fit in fits)
        fewer = check_fit_paths(paths, any(collateralised))
        ours, theirs = (
            BookExposure(values, own).losses
            for own in (fits, _fit_values(values, (seed, "other values"), fewer))
        )
        errors = FitError.between(
            values.paths.driver,
            [(ours[n], theirs[n], held) for n, held in zip(numbers, collateralised, strict=True)],
            paths / fewer,
            request.pfe_levels,
            seed,
        )
        return cls(rules=rules, values=fits, errors=dict(zip(numbers, errors, strict=True)))

    def exposure(self, request: BookCvaRequest) -> BookExposure:
        """The request's, with these fits."""
        if not self.values:
            return request.exposure
        return BookExposure(BookValues(request.sets, self.rules), self.values)


def _fit_values(values: BookValues, key: Key, paths: int) -> list[FittedValue]:
    """All share the same paths, so that offsetting trades cancel."""
    margin_periods = values.sets.margin_periods
    return [
        FittedValue.of(trade.values, trade.paths, key, paths, margin_periods[trade.position])
        for trade in values.regressed
    ]
