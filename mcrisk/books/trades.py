"""The types of trade that a book may hold, and the check of a list of them."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, get_args

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from mcrisk.books.bond import BondTrade
from mcrisk.books.cap import CapTrade
from mcrisk.books.cds import CdsTrade
from mcrisk.books.cross_currency_swap import CrossCurrencySwapTrade
from mcrisk.books.equity import EquityTrade
from mcrisk.books.fx_forward import FxForwardTrade
from mcrisk.books.options.european import DigitalTrade, ForwardTrade, StraddleTrade, VanillaTrade
from mcrisk.books.options.multi_asset import AutocallableTrade, BasketTrade, RainbowTrade
from mcrisk.books.options.path_dependent import (
    AsianTrade,
    BarrierTrade,
    LookbackTrade,
    StrikeSwitchTrade,
)
from mcrisk.books.options.script import ScriptTrade
from mcrisk.books.swap import SwapTrade
from mcrisk.books.swaption import SwaptionTrade
from mcrisk.books.trade import BaseTrade
from mcrisk.books.tranche import TrancheTrade
from mcrisk.schema import limits
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import FieldError, Location, Refusal, RequestError, field_error
from mcrisk.schema.validation_errors import explained

MAX_TRADES = 100_000
_READ_AT_ONCE = 5_000
"""Trades held as objects while a book is checked: a few megabytes."""
_ERRORS_OF_ONE_TRADE = 20
"""More than a trade has fields, so only a heap of unknown ones is cut short."""

_AnyTrade = (
    SwapTrade  # one to a line
    | SwaptionTrade
    | CapTrade
    | BondTrade
    | FxForwardTrade
    | CrossCurrencySwapTrade
    | EquityTrade
    | VanillaTrade
    | ForwardTrade
    | StraddleTrade
    | DigitalTrade
    | AsianTrade
    | LookbackTrade
    | BarrierTrade
    | StrikeSwitchTrade
    | AutocallableTrade
    | BasketTrade
    | RainbowTrade
    | CdsTrade
    | TrancheTrade
    | ScriptTrade
)
Trade = Annotated[_AnyTrade, Field(discriminator="type")]
TRADE_TYPES: dict[str, type[BaseTrade]] = {
    get_args(trade_type.model_fields["type"].annotation)[0]: trade_type
    for trade_type in get_args(_AnyTrade)
}

_TRADE = TypeAdapter[BaseTrade](Trade, config=ConfigDict(defer_build=True))


class TradeReader:
    """Reads a book's trades from their JSON, and collects what is wrong with each, by its id.

    A book stays JSON, and only a block of it is held as objects at any time.
    """

    def __init__(self, book: Sequence[Any]) -> None:
        self.book = book
        self._faults: dict[int, list[FieldError]] = {}

    def read(self, first: int, end: int) -> dict[int, BaseTrade]:
        """The well-formed trades among those from `first` up to `end`, by position."""
        trades = {}
        for position, fields in enumerate(self.book[first:end], first):
            try:
                trades[position] = _TRADE.validator.validate_python(fields)
            except ValidationError as error:
                if self.is_full:
                    break
                for fault in _explained(error, fields)[:_ERRORS_OF_ONE_TRADE]:
                    location = () if fault.field == "body" else (fault.field,)
                    self._add(position, location, fault.message)
        return trades

    def check_ids(self) -> None:
        """Refuse each trade whose id an earlier one has."""
        first_with: dict[str | None, int] = {}
        for position, id in enumerate(map(_id_of, self.book)):
            if (first := first_with.setdefault(id, position)) != position and id:
                message = f"is also the id of trade number {first + 1}; give each trade its own"
                self._add(position, ("id",), message)

    def refuse(self, position: int, refusal: Refusal) -> None:
        self._add(position, refusal.location, str(refusal))

    def _add(self, position: int, location: Location, message: str) -> None:
        if self.is_full and position not in self._faults:
            return
        id = _id_of(self.book[position])
        trade = f"trade {quotable(id)!r}" if id else f"trade number {position + 1}"
        error = field_error(("trades", position, *location), f"{trade}: {message}")
        if error not in (errors := self._faults.setdefault(position, [])):
            errors.append(error)

    @property
    def is_full(self) -> bool:
        """Whether so many trades are faulty that no more are looked at."""
        return len(self._faults) > limits.ERRORS

    @property
    def errors(self) -> list[FieldError]:
        """In the book's order."""
        listed = sorted(self._faults)[: limits.ERRORS]
        errors = [error for position in listed for error in self._faults[position]]
        if self.is_full:
            message = f"has more faulty trades than the {limits.ERRORS:,} that are listed"
            errors.append(FieldError("trades", message))
        return errors


def _id_of(fields: Any) -> str | None:
    id = fields.get("id") if isinstance(fields, dict) else None
    return id if isinstance(id, str) else None


def _explained(error: ValidationError, fields: Any) -> list[FieldError]:
    """What is wrong with one trade, located within it."""
    if error.errors()[0]["type"] == "union_tag_invalid":
        message = f"unknown type {quotable(fields['type'])!r}; expected {', '.join(TRADE_TYPES)}"
        return [FieldError("type", message)]
    # pydantic starts each location with the trade's type, which is no field of the trade.
    return [
        FieldError(fault.field.partition(".")[2] or "body", fault.message)
        if isinstance(fields, dict) and fault.field.partition(".")[0] == fields.get("type")
        else fault
        for fault in explained(error, fields).errors
    ]


def require_book_size(book: Sequence[Any]) -> None:
    """Refuse an empty book, or one with too many trades."""
    if not 1 <= len(book) <= MAX_TRADES:
        raise Refusal(f"has {len(book):,} trades; a book must have from 1 to {MAX_TRADES:,}")


def check_trades(book: Sequence[Any]) -> None:
    """Check what can be checked with no market. One `RequestError` lists every fault."""
    try:
        require_book_size(book)
    except Refusal as refusal:
        raise RequestError(refusal.field_errors(("trades",))) from None
    reader = TradeReader(book)
    for first in range(0, len(book), _READ_AT_ONCE):
        for position, trade in reader.read(first, first + _READ_AT_ONCE).items():
            start, maturity = getattr(trade, "start", None), getattr(trade, "maturity", None)
            if start and isinstance(maturity, date) and maturity <= start:
                message = f"{maturity} must be after the start, {start}"
                reader.refuse(position, Refusal(message, "maturity"))
    reader.check_ids()
    if reader.errors:
        raise RequestError(reader.errors)
