"""What every request about a book has: a market, trades and a reporting currency."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, PrivateAttr

from mcrisk.books.short_rates import ShortRateNumbers
from mcrisk.books.survey import BookSurvey
from mcrisk.books.trades import MAX_TRADES, Trade, require_book_size
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.indices import Currency
from mcrisk.marketdata.quotes.request import MarketRequest, UploadId
from mcrisk.marketdata.quotes.stray_quotes import stray_quote_warnings
from mcrisk.schema.base import LIST, by_shape
from mcrisk.schema.errors import FieldError, Refusal, Refusals, RequestError, capped, within
from mcrisk.schema.simulation import Simulation
from mcrisk.schema.warning import JobWarning

_QUICK_PERIODS, _QUICK_PERIODS_PER_TRADE = 3_000_000, 100
"""The first stage of the checks resolves this many periods, so that its time follows the request's
size: about 0.3 s, and 10 µs a trade. Only a book of very long schedules has more."""

TradeList = Annotated[
    list[Any],
    # The trades stay JSON here. `BookSurvey` validates them, a block at a time.
    PlainValidator(
        list, json_schema_input_type=Annotated[list[Trade], Field(max_length=MAX_TRADES)]
    ),
    PlainSerializer(list),
    LIST,
]


class BookRequest(MarketRequest):
    """The fields that the book kinds share."""

    trades: Annotated[TradeList | UploadId, by_shape("a list of trades, or a stored book's id")]
    """A list, or the id that `POST /v1/books` gave."""
    currency: Currency | None = None
    """In which figures are given, at today's exchange rates. It is needed if the book has two."""
    models: Annotated[dict[Currency, ShortRateNumbers], Field(max_length=100)] = {}
    """By currency, for trades that are simulated."""

    _stored_trades: list[Any] | None = PrivateAttr(None)

    def attach(self, uploads: Callable[..., Any]) -> None:
        missing = []
        try:
            super().attach(uploads)
        except Refusal as refusal:
            missing.append(refusal)
        if isinstance(self.trades, str):
            self._stored_trades = uploads("book", self.trades)
            if self._stored_trades is None:
                missing.append(Refusal("there is no such book; upload it first", "trades"))
        if missing:
            raise Refusals(missing)

    @property
    def book(self) -> list[Any]:
        """The trades as JSON, whether they were sent or stored."""
        trades = self._stored_trades if isinstance(self.trades, str) else self.trades
        assert trades is not None
        return trades

    @cached_property
    def _quick_survey(self) -> BookSurvey:
        most_work = _QUICK_PERIODS + _QUICK_PERIODS_PER_TRADE * len(self.book)
        return BookSurvey(self.book, self.table, self.models, self.currency, most_work)

    @cached_property
    def survey(self) -> BookSurvey:
        if self._quick_survey.is_complete:
            return self._quick_survey
        return BookSurvey(self.book, self.table, self.models, self.currency)

    @property
    def reporting_currency(self) -> str:
        return self.currency or min(self.survey.currencies)

    @cached_property
    def market_graph(self) -> MarketGraph:
        return MarketGraph(self.table, self.reporting_currency)

    def without_trades(self) -> Self:
        """What a plan keeps beside its `StoredBook`: no trade, and no reference to an upload."""
        settled = {"market": self.whole_market, "currency": self.reporting_currency}
        return self.model_copy(update=settled | {"trades": []})

    def check_inputs(self) -> None:
        with within("trades"):
            require_book_size(self.book)
        self.check_survey(self._quick_survey)

    def check_survey(self, survey: BookSurvey) -> None:
        """Refuse every faulty quote and trade at once."""
        errors = self.market_errors()
        if self.currency is None and len(survey.currencies) > 1:
            currencies = ", ".join(sorted(survey.currencies))
            message = f"is required, as the book has trades in {currencies}"
            errors.append(FieldError("currency", f"{message}. Name the one to report in"))
        if survey.is_complete and not (self.currency or survey.currencies or survey.errors):
            errors.append(FieldError("currency", "is required, as no trade shows one"))
        if errors := capped(errors) + survey.errors:
            raise RequestError(errors)

    def check(self) -> None:
        """Build the curves and fits that the book needs, and name each quote that none can meet."""
        if not self._quick_survey.is_complete:
            self.check_survey(self.survey)
        with within("market"):
            self.survey.needs.build(self.market_graph)

    @property
    def warnings(self) -> list[JobWarning]:
        """About the trades and the quotes, once the request has been checked."""
        warnings = self.survey.warnings(self.market_graph) + self.market_graph.warnings
        warnings += stray_quote_warnings(self.table)
        currency = self.reporting_currency
        if unused := self.market_graph.crosses.bypassed({currency, *self.survey.needs.currencies}):
            message = (
                f"Not used: {', '.join(unused)}. Each currency is converted to {currency} by the "
                f"fewest quoted spots, and outrights count only for a pair whose spot is one of "
                f"those. To use these quotes, quote the pair's spot and report in one of its "
                f"currencies."
            )
            warnings.append(JobWarning("quote_not_used", message))
        return warnings

    def unused_options(self, uses_simulation: bool) -> list[JobWarning]:
        """For a kind that simulates only the trades that have no closed form."""
        simulation = self.simulation.model_copy(update={"seed": None})
        unused = {
            "`simulation` had no effect: no trade of this book is simulated. Leave it out.": (
                simulation != Simulation() and not uses_simulation
            ),
            **{
                f"`models.{currency}` had no effect: no trade of this book is simulated on that "
                f"currency's rates. Leave it out.": currency not in self.survey.random_rates
                for currency in self.models
            },
        }
        return [JobWarning("option_not_used", message) for message in unused if unused[message]]
