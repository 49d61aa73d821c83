"""FX forwards."""

from collections.abc import Hashable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, WithJsonSchema

from mcrisk.books.trade import Amount, LinearTrade, supported_maturities
from mcrisk.dates.fields import DateOrTenorField
from mcrisk.dates.tenors import Tenor
from mcrisk.marketdata.quotes.cash_flows import CashFlows
from mcrisk.marketdata.quotes.conventions import Conventions
from mcrisk.marketdata.quotes.fx import PAIR_PATTERN
from mcrisk.marketdata.quotes.ids import read_pair
from mcrisk.marketdata.quotes.legs import principal_flows
from mcrisk.marketdata.quotes.quote import require_price

_Pair = Annotated[
    str, AfterValidator(read_pair), WithJsonSchema({"type": "string", "pattern": PAIR_PATTERN})
]


class FxForwardTrade(LinearTrade):
    """We buy the pair's first currency, and pay its second at the strike."""

    type: Literal["fx_forward"]
    pair: _Pair
    """Such as `EURUSD`. It need not be quoted itself."""
    notional: Amount
    """Of the first currency. A negative one is sold."""
    strike: Annotated[float, AfterValidator(require_price)]
    """The second currency paid for one of the first."""
    maturity: DateOrTenorField
    """The day of delivery, or a tenor from the spot date, adjusted as an outright's is."""

    def terms(self) -> Hashable:
        return self.pair

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {trades[0].pair[:3], trades[0].pair[3:]}

    @classmethod
    def cash_flows(cls, trades: Sequence[Self], market: Conventions) -> list[CashFlows]:
        bought, sold = trades[0].pair[:3], trades[0].pair[3:]
        calendar, spot_date = market.fx_settlement(bought, sold)
        days = supported_maturities(spot_date, [trade.maturity for trade in trades])
        is_tenor = np.array([isinstance(trade.maturity, Tenor) for trade in trades])
        days = np.where(is_tenor, calendar.modified_following(days), days)
        notionals, strikes = np.array([(trade.notional, trade.strike) for trade in trades]).T
        return [
            principal_flows(market, bought, days, notionals),
            principal_flows(market, sold, days, -notionals * strikes),
        ]
