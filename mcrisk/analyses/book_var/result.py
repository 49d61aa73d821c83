"""The result of `book-var`."""

import datetime

from mcrisk.analyses.book_var.backtest_statistics import Backtest
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimation.histogram import Histogram
from mcrisk.schema.record import Record


class TailFigures(Record):
    """What a method makes of its losses, with the error of having only so many scenarios."""

    var: list[Estimate]
    es: list[Estimate]
    contributions: list[Estimate]
    histogram: Histogram


class WorstDay(Record):
    """One of the history's worst scenarios for today's book."""

    date: datetime.date
    """On which its change ended."""
    start_date: datetime.date
    """From which its change ran."""
    loss: Estimate
    """Under `filtered`, after the change has been scaled."""


class BookVarResult(Record):
    """The tail of a book's loss over the horizon."""

    var: list[Estimate]
    """For each level: the lowest loss x with P(L ≤ x) ≥ level."""
    es: list[Estimate]
    """For each level: the mean of VaR over the levels above."""
    currency: str
    """Of every loss."""
    contributions: dict[str, Estimate]
    """By id: each trade's share of the first ES."""
    worst_days: list[WorstDay]
    """The worst first. Under `monte_carlo` too they are the history's, to compare with."""
    quotes_without_history: list[str]
    """Those that the book depends on and that stayed still, so that their risk is left out."""
    histogram: Histogram
    """Of the loss."""
    backtest: Backtest | None = None
    """With `backtest_days`."""
    value: Estimate
    """Of the book today."""
    first_date: datetime.date
    """From which the window's first change runs."""
    last_date: datetime.date
    """On which its last change ends."""
