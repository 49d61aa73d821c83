"""Holdings of shares or of an equity index."""

from collections.abc import Hashable, Sequence
from typing import Literal, Self

import numpy as np

from mcrisk.books.trade import LinearTrade, Name
from mcrisk.marketdata.quotes.cash_flows import CashFlows, FlowType, refuse_trades
from mcrisk.marketdata.quotes.conventions import Conventions


class EquityTrade(LinearTrade):
    """The shares themselves, `quantity` of them."""

    type: Literal["equity"]
    underlying: Name
    """The name in a quote `equity/<currency>/<name>`."""

    def terms(self) -> Hashable:
        return None

    @classmethod
    def currencies(cls, trades: Sequence[Self], market: Conventions) -> set[str]:
        return {market.equities[trade.underlying][1] for trade in trades}

    @classmethod
    def cash_flows(cls, trades: Sequence[Self], market: Conventions) -> list[CashFlows]:
        names = [trade.underlying for trade in trades]
        refuse_trades(
            np.array([name not in market.equities for name in names]),
            "underlying",
            lambda row: (
                f"needs the quote equity/<currency>/{names[row]}, such as equity/USD/{names[row]}, "
                f"but the market does not have it"
            ),
        )
        positions, currencies = zip(*(market.equities[name] for name in names), strict=True)
        shares = CashFlows.of(
            np.arange(len(trades)),
            types=FlowType.SHARE,
            currencies=[market.currency_position(currency) for currency in currencies],
            payments=market.as_of,
            known=1.0,
            equities=positions,
        )
        return [shares]
