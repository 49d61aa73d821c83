"""The table of cash flows into which linear trades and a curve's own swaps are resolved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mcrisk.dates.days import Days
from mcrisk.graph import Node, exp
from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.errors import Refusal

NONE = -1
"""In the columns `indices` and `equities`: the flow depends on none."""


class FlowType(IntEnum):
    """What a cash flow is: a fixed or floating coupon, principal, or a holding of shares."""

    FIXED = 0
    FLOATING = 1
    PRINCIPAL = 2
    SHARE = 3


@dataclass(frozen=True)
class CashFlows:
    """Unpaid cash flows, one row each, for one unit of each trade. What we receive is positive.

    A flow's amount is `known + forecast · P(forecast_start)/P(end)`, where P is the discount
    factor on its index's curve. A share is one flow today, of `known` times its price.
    """

    trades: Integers
    """The position of the flow's trade."""
    types: Integers
    """A `FlowType`."""
    currencies: Integers
    """A position in the market's `currencies`."""
    payments: Days
    known: Floats
    notionals: Floats
    starts: Days
    ends: Days
    accruals: Floats
    indices: Integers
    """A position in the market's `index_names`, while any of the rate is still to fix."""
    forecast: Floats
    forecast_starts: Days
    equities: Integers
    """A position in the market's `equities`."""
    discount_spreads: Floats
    """A continuous rate that is added to the discount curve's."""
    accrued: Floats
    """The part of a bond's coupon that has been earned by today."""

    @classmethod
    def of(cls, trades: Integers, **columns: Any) -> Self:
        """A column may be one value for all rows. One that is left out is 0, or `NONE`."""
        return cls(
            trades=trades,
            **{
                name: np.broadcast_to(
                    np.asarray(columns.get(name, empty), empty.dtype), len(trades)
                )
                for name, empty in _EMPTY_CELLS.items()
            },
        )

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        tables = tables or [cls.of(np.zeros(0, np.int64))]
        names = [column.name for column in fields(cls)]
        return cls(*(np.concatenate([getattr(table, name) for table in tables]) for name in names))

    def rows(self, places: Integers) -> Self:
        """The flows at these places."""
        return type(self)(*(getattr(self, column.name)[places] for column in fields(self)))

    def renumbered(self, positions: Integers) -> Self:
        """The same flows, with trade i now at `positions[i]`."""
        return replace(self, trades=positions[self.trades])

    def amounts(self, log_growth: Node) -> Node:
        """Each flow's amount, given ln(P(forecast_start)/P(end)) for each."""
        return exp(log_growth) * self.forecast + self.known

    def __len__(self) -> int:
        return len(self.trades)


_EMPTY_CELLS: dict[str, np.generic] = {
    "types": np.int8(FlowType.PRINCIPAL),
    "currencies": np.int16(0),
    "indices": np.int16(NONE),
    "equities": np.int32(NONE),
    **dict.fromkeys(("payments", "starts", "ends", "forecast_starts"), np.int64(0)),
    **dict.fromkeys(
        ("known", "notionals", "accruals", "forecast", "discount_spreads", "accrued"), np.float64(0)
    ),
}


class FaultyTradesError(Exception):
    """Some of the trades that were being resolved together are refused."""

    def __init__(self, refusals: dict[int, Refusal]) -> None:
        super().__init__(f"{len(refusals)} trades are refused")
        self.refusals = refusals
        """By the trade's position among them."""


def refuse_trades(faulty: NDArray[np.bool_], field: str, message: Callable[[int], str]) -> None:
    """Refuse `field` in each trade that is marked faulty, with the message for its position."""
    if faulty.any():
        rows = np.flatnonzero(faulty).tolist()
        raise FaultyTradesError({row: Refusal(message(row), field) for row in rows})
