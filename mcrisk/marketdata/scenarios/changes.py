"""The past changes of some quotes, from a history, and the scenarios that they make of today's."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcrisk.marketdata.histories.history import History
from mcrisk.marketdata.histories.quality import price_warnings
from mcrisk.marketdata.quotes.graph import IMPLAUSIBLE_RATE
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.marketdata.scenarios.columns import Column
from mcrisk.marketdata.scenarios.scenarios import Naming, Scenarios
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal, Refusals
from mcrisk.schema.record import Array, Record
from mcrisk.schema.warning import JobWarning

_SUSPICIOUS_MULTIPLE = 20.0
"""A rate's typical past level, over today's. Percentages give 100, and real rates seldom 20."""
_LOWEST_USUAL_RATE = 0.005
"""Stands in for a rate that is near 0 today, beside which any past level is large."""


class QuoteChanges(Record):
    """One-row changes: differences of rates, spreads and normal volatilities, and log ratios of
    the rest. Either kind adds up over rows."""

    ids: list[str]
    dates: list[date]
    """Of the rows, oldest first. Change i runs from date i to date i + 1."""
    values: Array
    """`[quote, change]`."""

    def __len__(self) -> int:
        return self.values.shape[1]

    def part(self, start: int, stop: int) -> Self:
        return self.replace(dates=self.dates[start : stop + 1], values=self.values[:, start:stop])

    def last(self, count: int) -> Self:
        return self.part(len(self) - count, len(self))

    def filtered(self, decay: float) -> Self:
        """Each change times the latest forecast of volatility, over the forecast made just before
        it (Hull and White, 1998): σ²ₜ₊₁ = decay·σ²ₜ + (1 − decay)·x²ₜ, from the mean square."""
        squares = (self.values**2).T
        variances = np.empty((len(self) + 1, len(self.ids)))
        variances[0] = squares.mean(axis=0)
        for row, added in enumerate((1.0 - decay) * squares):
            variances[row + 1] = decay * variances[row] + added
        # A quote that never moved has no variance, and no change to scale.
        deviations = np.sqrt(np.maximum(variances, np.finfo(float).tiny)).T
        return self.replace(values=self.values / deviations[:, :-1] * deviations[:, -1:])

    def scenarios(self, table: QuoteTable, rows: int = 1) -> Scenarios:
        """Today's quotes after each run of this many changes. The runs overlap."""

        def naming(first: int) -> tuple[str, tuple[str]]:
            start, end = self.dates[first], self.dates[first + rows]
            return f"the scenario of {end} (the change from {start})", ("history",)

        sums = sliding_window_view(self.values, rows, axis=1).sum(axis=2)
        return self.applied(table, sums, naming)

    def applied(self, table: QuoteTable, changes: Floats, naming: Naming) -> Scenarios:
        """Today's quotes after any `changes[quote, scenario]` of these kinds."""
        quotes = [table.quotes[table.positions[id]] for id in self.ids]
        today, adds = np.array([[q.value, q.moves_by_differences] for q in quotes]).T[..., None]
        with np.errstate(over="ignore", invalid="ignore"):  # such a scenario is refused by name
            values = np.where(adds, today + changes, today * np.exp(changes))
        return Scenarios(quotes, values, naming)


class CompleteRows:
    """The rows of a history that have all of some columns, and are not after a date."""

    def __init__(self, history: History, columns: Sequence[Column], as_of: date) -> None:
        places = {name: place for place, name in enumerate(history.names)}
        self._history, self._columns = history, columns
        self._dates = [day for day in history.dates if day <= as_of]
        self._levels = history.prices[: len(self._dates), [places[c.name] for c in columns]]
        self._rows = np.flatnonzero(~np.isnan(self._levels).any(axis=1))

    def __len__(self) -> int:
        return len(self._rows)

    def why_few(self) -> str:
        """A sentence that says which column has the most gaps, if any has."""
        counts = (~np.isnan(self._levels)).sum(axis=0)
        if len(self) == len(self._dates):
            return ""
        name = self._columns[counts.argmin()].name
        return f" {name!r} has the fewest values: {counts.min():,} on {len(self._dates):,} dates."

    def gaps_within(self, count: int) -> int:
        """How many dates were left out since the first of the last `count` changes began."""
        return len(self._dates) - int(self._rows[-count - 1]) - count - 1

    def _last_levels(self, count: int) -> Floats:
        """`[column, row]`, scaled."""
        return (self._levels[self._rows[-count - 1 :]] * [c.scale for c in self._columns]).T

    def changes(self, count: int) -> QuoteChanges:
        """The last `count` changes."""
        dates = [self._dates[row] for row in self._rows[-count - 1 :]]
        rows, refusals = [], []
        for column, levels in zip(self._columns, self._last_levels(count), strict=True):
            try:
                rows.append(_changes(column, levels, dates))
            except Refusal as refusal:
                refusals.append(refusal)
        if refusals:
            raise Refusals(refusals, "history")
        ids = [column.quote.id for column in self._columns]
        return QuoteChanges(ids=ids, dates=dates, values=np.array(rows))

    def warnings(self, count: int) -> Iterator[JobWarning]:
        """Over the last `count` changes: for each rate whose levels, though below 1, look out of
        scale beside today's, and for what looks like a split, a bad tick or a stale run."""
        for column, levels in zip(self._columns, self._last_levels(count), strict=True):
            if column.quote.moves_by_differences and _looks_misscaled(column, levels):
                yield JobWarning("suspicious_unit", f"{_unit_advice(column, levels)}.")
        rows, names = self._rows[-count - 1 :], [column.name for column in self._columns]
        dates = [self._dates[row] for row in rows]
        used = self._history.replace(names=names, dates=dates, prices=self._levels[rows])
        for message in price_warnings(used, names):
            yield JobWarning("suspect_prices", message)


def _looks_misscaled(column: Column, levels: Floats) -> bool:
    """Too large, as percentages are; or too small, as decimals are that were scaled as those."""
    today, sizes = abs(column.quote.value), np.abs(levels)
    usual = max(today, _LOWEST_USUAL_RATE)
    return bool(
        np.median(sizes) > _SUSPICIOUS_MULTIPLE * usual
        or np.ptp(levels) > max(IMPLAUSIBLE_RATE, usual)
        or (column.scale < 1 and _SUSPICIOUS_MULTIPLE * sizes.max() < today)
    )


def _unit_advice(column: Column, levels: Floats) -> str:
    scaled = f" at its scale of {column.scale:g}" * (column.scale != 1)
    return (
        f"The column {column.name!r} runs from {levels.min():g} to {levels.max():g}{scaled}, where "
        f"{column.quote.id} is {column.quote.value:g} today. In `columns`, give the scale 0.01 to "
        f"a column in percent, 0.0001 to one in basis points, and none to decimals"
    )


def _changes(column: Column, levels: Floats, dates: Sequence[date]) -> Floats:
    if column.quote.moves_by_differences:
        if np.median(np.abs(levels)) >= 1.0:
            raise Refusal(_unit_advice(column, levels))
        return np.diff(levels)
    # A ratio needs levels of one sign. Only a correlation's can be the negative one.
    levels = levels * (np.sign(np.median(levels)) if column.quote.value < 0 else 1.0)
    for row in np.flatnonzero(levels <= 0).tolist():
        raise Refusal(
            f"the column {column.name!r} is 0 or has the wrong sign on {dates[row]}, and "
            f"{column.quote.id} moves by ratios. Correct or empty that cell, and upload the file "
            f"again"
        )
    return np.diff(np.log(levels)) * (-1.0 if column.is_inverted else 1.0)
