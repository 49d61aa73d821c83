"""Adds the estimates and the diagnostics of a book's simulated groups to those of its other trades.

Groups are simulated independently, so their variances add.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

from mcrisk.analyses.book_price.figures import ROUNDING, Json
from mcrisk.analyses.book_price.group_plan import GroupFigures
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.plan import Diagnostics


def summed(estimates: Iterable[Estimate]) -> Estimate:
    """The sum of independent estimates, of which there is at least one."""
    return reduce(Estimate.plus, estimates)


def add_groups(result: Json, groups: Sequence[GroupFigures], table: QuoteTable) -> None:
    """Complete a result that has the trades which are not simulated."""
    trades = list(result["trades"].values())
    for group in groups:
        _add(result, "value", group.value)
        for id, risk in _by_quote_id(group.risk, table).items():
            _add(result["risk"], id, risk)
        for position, value in group.trades.items():
            _add(trades[position], "value", value)
            for id, risk in _by_quote_id(group.trade_risks[position], table).items():
                _add(trades[position]["risk"], id, risk)
    if groups and "risk" in result:
        result["risk"] = dict(sorted(result["risk"].items(), key=lambda r: table.positions[r[0]]))


def _add(figures: Json, name: str, estimate: Estimate) -> None:
    if name in figures:
        estimate = estimate.plus(Estimate(**figures[name]))
    figures[name] = estimate.model_dump(mode="json")


def _by_quote_id(risks: dict[int, Estimate], table: QuoteTable) -> dict[str, Estimate]:
    """Those risks that are more than rounding beside the largest."""
    sizes = {
        place: (abs(risk.value) + risk.std_error) * max(abs(table.quotes[place].value), 1.0)
        for place, risk in risks.items()
    }
    least = ROUNDING * max(sizes.values(), default=0.0)
    return {table.quotes[place].id: risks[place] for place, size in sizes.items() if size > least}


def joined_diagnostics(
    book: Diagnostics, groups: Sequence[tuple[GroupFigures, Diagnostics]]
) -> Diagnostics:
    """The book's, with the fewest paths and the most steps of any group."""
    if not groups:
        return book
    each = [diagnostics for _, diagnostics in groups]
    variances = [
        (figures.value.std_error**2, diagnostics.variance_reduction_factor)
        for figures, diagnostics in groups
        if diagnostics.variance_reduction_factor
    ]
    reduced = sum(variance for variance, _ in variances)
    plain = sum(variance * factor for variance, factor in variances)
    biases = [one.bias for one in each if one.bias]
    return book.replace(
        paths=min(one.paths for one in each),
        techniques=list(dict.fromkeys(name for one in each for name in one.techniques)),
        variance_reduction_factor=plain / reduced if reduced else None,
        effective_sample_size=each[0].effective_sample_size if len(each) == 1 else None,
        scheme=", ".join(dict.fromkeys(one.scheme for one in each if one.scheme)),
        steps=max(one.steps or 0 for one in each),
        levels=each[0].levels if len(each) == 1 else None,
        early_exercise=next((one.early_exercise for one in each if one.early_exercise), None),
        bias=summed(biases) if len(biases) == len(each) else None,
        warning_details=[*book.warning_details, *(w for one in each for w in one.warning_details)],
    )
