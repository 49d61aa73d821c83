"""The kinds of upload: how each is read, stored, summarised and given to a request."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Generic, TypeVar

from pydantic import Field, ValidationError

from mcrisk.files import limits
from mcrisk.files.options import DatedFileOptions, FileOptions
from mcrisk.marketdata.histories.history import History, ReadingOptions
from mcrisk.marketdata.histories.reader import read_history
from mcrisk.schema.errors import FieldError, RequestError
from mcrisk.schema.record import Record
from mcrisk.schema.validation_errors import explained
from mcrisk.uploads.book import BookSummary, StoredBook, read_book
from mcrisk.uploads.market import MarketOptions, MarketSummary, StoredMarket, read_market
from mcrisk.uploads.references import PLURALS, UploadName

Stored = TypeVar("Stored", History, StoredMarket, StoredBook)

_FORMAT = re.compile(r'\{"format": ?(\d+)')
"""Every record's JSON starts so."""


@dataclass(frozen=True)
class UploadKind(Generic[Stored]):
    """One kind of upload."""

    name: UploadName
    description: str
    """Of the body of its `POST`, for the API's schema."""
    options_type: type[FileOptions]
    read: Callable[[bytes, Any], Stored]
    """From a file's bytes and its options to a checked record, or a `RequestError`."""
    record_type: type[Stored]
    """It is stored as its JSON, and has a `format` number and `warnings`."""
    summary_type: type[Record]
    summarise: Callable[[str, Stored], Record]
    """From its id and its record."""
    json_field: str | None = None
    """For a kind that may be JSON too: the record's field that holds it as a request would."""

    @property
    def plural(self) -> str:
        return PLURALS[self.name]

    @property
    def most_bytes(self) -> int | None:
        """JSON may be as long as any request's body."""
        return None if self.json_field else limits.BYTES

    def content(self, record: Stored) -> Any:
        """What `Request.attach` is given for it."""
        return getattr(record, self.json_field) if self.json_field else record

    def options(self, given: Mapping[str, str]) -> FileOptions:
        """The options of this kind from their names and values, or a `RequestError`."""
        try:
            return self.options_type.model_validate(dict(given))
        except ValidationError as error:
            raise explained(error, given) from None

    def load(self, text: str) -> Stored:
        """A record from its stored JSON. A new format's migration from the old ones goes here."""
        found = _FORMAT.match(text)
        if found and int(found[1]) > self.record_type.model_fields["format"].default:
            message = f"was stored in format {found[1]} by a later release; upgrade this server"
            raise RequestError([FieldError(self.name, message)])
        return self.record_type.model_validate_json(text)


class HistorySummary(Record):
    """What a price file held."""

    id: str = Field(description="A `var` request names it as `market.history`.")
    names: list[str]
    """Every series that can be held."""
    assets: list[str]
    """Those that the file is about: for each ticker, its adjusted close, or else its close."""
    rows: int
    """The number of dates."""
    first_date: date
    """The earliest date."""
    last_date: date
    """The latest date."""
    warnings: list[str]
    """What was skipped or assumed, and prices that look wrong."""

    @staticmethod
    def of(history_id: str, history: History) -> "HistorySummary":
        return HistorySummary(
            id=history_id,
            names=history.names,
            assets=history.assets,
            rows=len(history.dates),
            first_date=history.dates[0],
            last_date=history.dates[-1],
            warnings=history.warnings,
        )


HISTORY = UploadKind(
    "history",
    "A CSV, TSV or XLSX file of prices by date, as a vendor or a spreadsheet saves it.",
    ReadingOptions,
    read_history,
    History,
    HistorySummary,
    HistorySummary.of,
)
MARKET = UploadKind(
    "market",
    "A market as JSON, or with `as_of` a CSV or XLSX file of quote ids and their values.",
    MarketOptions,
    read_market,
    StoredMarket,
    MarketSummary,
    MarketSummary.of,
    json_field="market",
)
BOOK = UploadKind(
    "book",
    "A JSON list of trades, or a CSV or XLSX file with a row for each trade.",
    DatedFileOptions,
    read_book,
    StoredBook,
    BookSummary,
    BookSummary.of,
    json_field="trades",
)
UPLOAD_KINDS: dict[str, UploadKind[Any]] = {"history": HISTORY, "market": MARKET, "book": BOOK}
