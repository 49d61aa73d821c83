"""What every request that takes a market has."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from mcrisk.marketdata.quotes.market import Market
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.base import OBJECT, TEXT, by_shape
from mcrisk.schema.errors import FieldError, Refusal
from mcrisk.schema.request import Request

UploadId = Annotated[str, Field(max_length=200), TEXT]


class MarketRequest(Request):
    """A request with a market, sent or stored."""

    market: Annotated[
        Annotated[Market, OBJECT] | UploadId,
        by_shape("an object with as_of and quotes, or the id of a stored market"),
    ]
    """Today's quotes, or the id that `POST /v1/markets` gave."""

    _stored_market: Market | None = PrivateAttr(None)

    def attach(self, uploads: Callable[..., Any]) -> None:
        if isinstance(self.market, str):
            if (fields := uploads("market", self.market)) is None:
                raise Refusal("there is no such market; upload it first", "market")
            self._stored_market = Market.model_validate(fields)

    @property
    def whole_market(self) -> Market:
        """The market, whether it was sent or stored."""
        market = self._stored_market if isinstance(self.market, str) else self.market
        assert market is not None
        return market

    @cached_property
    def table(self) -> QuoteTable:
        return QuoteTable(self.whole_market)

    def quote_levels(self, ids: Iterable[str]) -> dict[str, float]:
        """The value of each of these quotes."""
        return {id: self.whole_market.quotes[id] for id in ids}

    def market_errors(self) -> list[FieldError]:
        """Every faulty quote, and a `valuation_date` that is not the market's."""
        errors = [
            error for fault in self.table.refusals for error in fault.field_errors(("market",))
        ]
        if self.valuation_date not in (None, self.whole_market.as_of):
            message = f"must be the market's as_of, {self.whole_market.as_of}, or be left out"
            errors.append(FieldError("valuation_date", message))
        return errors
