"""Signs that a series is not what it seems: a split, a bad tick, a stale run, or no price."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from mcrisk.files.table import quoted
from mcrisk.marketdata.histories.fields import Field, field_of, ticker_and_field
from mcrisk.marketdata.histories.history import History
from mcrisk.numerics.arrays import Floats, Integers

_MOST_WARNINGS = 100
_LISTED_DATES = 20
"""In one warning."""
_MOST_JUMPS = 64
"""The largest moves of a series, which are compared with their neighbours."""
_NEIGHBOURS = 15
"""Moves on each side, whose median size is the usual one then. A crash's days are all large."""
_JUMP = 7.0
"""A jump is this many times the usual move: 4.7 standard deviations of a normal one."""
_SPIKE = 12.0
"""A bad tick is this many, both out and back."""
_SMALLEST_SPIKE = 0.03
"""As a share of the level. A pegged currency's small steps are many times its usual move."""
_LEFT_OF_A_SPIKE = 0.25
"""The share of a bad tick's move that may remain on the next day."""
_SPLIT_FACTOR = 1.8
"""A split of two for one, less the day's own move."""
_SMALL_SPLIT, _SMALL_SPLIT_TOLERANCE = 1.5, 0.04
"""Three for two. A crash can be as large, so the factor must be near it."""
_SHORTEST_STALE_RUN = 5
_STALE_CHANCE = 0.01
"""A run is stale if chance would put one as long in fewer than this share of such series."""
_MOSTLY = 0.9
"""The share of its numbers that are above 0 in a series of prices with some bad ticks."""
_WILDEST_PRICE = 0.15
"""The median size of a day's log return. A cryptocurrency's is a fifth of this."""
_HIGHEST_YIELD = 30.0
"""The median of a yield in percent is lower. That of a fund with "yield" in its name is not."""
_YIELD = re.compile(
    r"yield|yld|rendite|zins|interest|%|^(?:rate|basis|cds|vol)/|(?<!exchange )(?<!fx )\brate$"
    r"|sofr|ibor|sonia|estr\b|fed ?funds|\bois\b|^(?:dgs|dtb|usgg|gdbr)\d"
    r"|^(?:dff|effr|\^tnx|\^tyx|\^fvx|\^irx)$"
    r"|(?:^|[\W_]|^[a-z]{2,3})\d\d?(?:\.\d)?[ -]?(?:y|yr|years?|m|mo|months?|wk|weeks?)"
    r"(?:\W*$|\W+(?:t-)?(?:bill|note|bond|swap|treasury|gilt|bund|rate))",
    re.IGNORECASE,
)


def price_warnings(history: History, names: Sequence[str], most: int = _MOST_WARNINGS) -> list[str]:
    """What looks like an unadjusted split, a bad tick or a stale run in each of these series."""
    columns = {name: column for column, name in enumerate(history.names)}
    found = (
        f"{name[:200]!r} {finding}"
        for name in names
        for finding in _findings(history, history.prices[:, columns[name]])
    )
    warnings = list(islice(found, most + 1))
    if len(warnings) > most:
        warnings[-1] = "More prices look wrong than are listed here."
    return warnings


def not_a_price(history: History, name: str) -> str | None:
    """Why a series looks like something other than a price, or None if it does not."""
    values = history.prices[:, history.names.index(name)]
    values = values[values > 0]
    field = field_of(name) or (ticker_and_field(name) or (name, None))[1]
    is_field = name not in history.assets
    is_wild = len(values) > 1 and np.median(np.abs(np.diff(np.log(values)))) > _WILDEST_PRICE
    if (is_field and field == Field.VOLUME) or (is_wild and not (values % 1).any()):
        return "looks like a volume"
    if is_field and (field or Field.OTHER) == Field.OTHER:
        return f"is not among the file's assets, such as {quoted(history.assets[0])}"
    is_low = len(values) and np.median(values) < _HIGHEST_YIELD
    if is_low and (name in history.in_percent or _YIELD.search(name[:200])):
        return "looks like a yield or an interest rate"
    return "moves too much from day to day for a price" if is_wild else None


def _findings(history: History, column: Floats) -> Iterator[str]:
    """Each is a sentence that follows the asset's name."""
    rows = np.flatnonzero(~np.isnan(column))
    values = column[rows]

    def listed(places: Integers, before: Floats) -> str:
        days = [
            f"{history.dates[rows[place]]} (from {earlier:.8g} to {values[place]:.8g})"
            for place, earlier in zip(places[:_LISTED_DATES], before, strict=False)
        ]
        more = f" and {len(places) - len(days):,} more dates" if len(places) > len(days) else ""
        return ", ".join(days) + more

    if len(values) < 3:
        return
    splits, ticks = _jumps(values)
    if len(splits):
        yield (
            f"jumps as an unadjusted split does on {listed(splits, values[splits - 1])}. Such a "
            "jump counts as a day's gain or loss: if it is a split, upload adjusted prices."
        )
    if len(ticks):
        yield (
            f"has what looks like a bad tick on {listed(ticks, values[np.abs(ticks - 1)])}. If it "
            "is one, correct or empty that cell."
        )
    starts, lengths = _stale_runs(values)
    if len(starts):
        runs = [
            f"from {history.dates[rows[start]]} to {history.dates[rows[start + length - 1]]}"
            for start, length in zip(starts[:3], lengths, strict=False)
        ]
        more = f" and in {len(starts) - len(runs):,} more runs" if len(starts) > len(runs) else ""
        yield (
            f"looks stale: it is unchanged {', '.join(runs)}{more}. Those days count as having no "
            "risk: if it did not trade, empty their cells."
        )


def _jumps(values: Floats) -> tuple[Integers, Integers]:
    """The places of the first price after each split, and of each bad tick.

    A series with many numbers at or below 0 is a rate or a spread: its moves are differences, and
    it has no splits. In any other, a lone 0 is a bad tick too.
    """
    is_price = (values > 0).mean() >= _MOSTLY
    kept = np.flatnonzero(values > 0) if is_price else np.arange(len(values))
    moves = np.diff(np.log(values[kept]) if is_price else values)
    sizes, back = np.abs(moves), np.append(moves[1:], 0.0)
    smallest = _SMALLEST_SPIKE * (1.0 if is_price else np.abs(values).mean())
    largest = np.flatnonzero(sizes > smallest)
    largest = np.sort(largest[np.argsort(-sizes[largest], kind="stable")[:_MOST_JUMPS]])
    steps, size = np.abs(np.diff(values[kept])), sizes[largest]
    # In usual moves. Near 0, a rate's ordinary step is a large factor, so both must be unusual.
    times = np.minimum(*(own[largest] / _usual_sizes(own, largest) for own in (sizes, steps)))

    comes_back = np.abs(moves + back)[largest] < _LEFT_OF_A_SPIKE * size
    is_large = is_price & (size > np.log(_SPLIT_FACTOR))
    ticks = largest[comes_back & (times > np.where(is_large, _JUMP, _SPIKE))]
    is_small_split = np.abs(moves[largest] + np.log(_SMALL_SPLIT)) < _SMALL_SPLIT_TOLERANCE
    is_split = (is_large | (is_price & is_small_split)) & (times > _JUMP)
    splits = np.setdiff1d(largest[is_split], np.append(ticks, ticks + 1))
    ticks = kept[np.setdiff1d(ticks, ticks + 1) + 1]
    if is_price:
        zeros = np.flatnonzero(values <= 0)
        before = values[np.abs(zeros - 1)]
        ticks = np.union1d(ticks, zeros[before > _SPIKE * _usual_step(values)])
    return kept[splits + 1], ticks


def _usual_step(values: Floats) -> float:
    """A rate that is a few of these above 0 may well cross it."""
    steps = np.abs(np.diff(values))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _usual_sizes(sizes: Floats, places: Integers) -> Floats:
    """The median size of the moves around each place, of those that are not 0."""
    moved = np.flatnonzero(sizes)
    width = min(2 * _NEIGHBOURS + 1, len(moved))
    if not len(places):
        return np.zeros(0)
    starts = (np.searchsorted(moved, places) - _NEIGHBOURS).clip(0, len(moved) - width)
    windows = np.sort(sizes[moved[starts[:, None] + np.arange(width)]], axis=1)
    return windows[:, (width - 1) // 2]


def _stale_runs(values: Floats) -> tuple[Integers, Integers]:
    """The starts and lengths of the runs of equal prices that chance does not explain, the
    longest first. A low price in cents, or a policy rate, is often unchanged."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    others = len(values) - lengths.max()
    unchanged = (others - (len(starts) - 1)) / max(others, 1)
    is_unlikely = len(values) * unchanged ** (lengths - 1.0) < _STALE_CHANCE
    stale = np.flatnonzero((lengths >= _SHORTEST_STALE_RUN) & is_unlikely)
    stale = stale[np.argsort(-lengths[stale], kind="stable")]
    return starts[stale], lengths[stale]
