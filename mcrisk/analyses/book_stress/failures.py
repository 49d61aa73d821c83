"""Names the scenarios in which a book cannot be valued, each with its cause."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mcrisk.books.request import BookRequest
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.marketdata.scenarios.scenarios import Scenarios
from mcrisk.schema.errors import OVERFLOW_ADVICE, Refusal, Refusals

_EXPLAINED = 10
"""Each takes a market of its own to explain, and one cause usually fails many."""
_UNEXPLAINED = f"no curve or fit was found near today's, or a value overflowed. {OVERFLOW_ADVICE}"


def require_in_range(request: BookRequest, scenarios: Scenarios) -> None:
    """Refuse the scenarios that give a quote a value which no market may have."""
    failed = np.flatnonzero(scenarios.out_of_range(request.table.as_of))
    refuse_scenarios(request, scenarios, failed.tolist(), lambda _: None)


def refuse_scenarios(
    request: BookRequest,
    scenarios: Scenarios,
    failed: Sequence[int],
    build: Callable[[MarketGraph], object],
    met: Mapping[int, str] | None = None,
) -> None:
    """Refuse those that `failed`, if there are any. The cause is the error that `build` meets when
    the scenario is today's market, which is what `book-price` would say of it. Failing that, it is
    any error that was `met` on the simulated trades' paths."""
    refusals = []
    for number in failed[:_EXPLAINED]:
        cause = _cause(request, scenarios.values_by_id(number), build) or (met or {}).get(number)
        refusals.append(scenarios.refusal(number, cause or _UNEXPLAINED))
    if more := len(failed) - len(refusals):
        message = f"{more:,} more scenarios, at least, cannot be valued either"
        refusals.append(Refusal(message, *refusals[-1].location[:1]))
    if refusals:
        raise Refusals(refusals).as_request_error()


def _cause(
    request: BookRequest, values: dict[str, float], build: Callable[[MarketGraph], object]
) -> str | None:
    market = request.whole_market
    table = QuoteTable(market.model_copy(update={"quotes": market.quotes | values}))
    try:
        table.require_sound()
        with np.errstate(all="ignore"):
            build(MarketGraph(table, request.reporting_currency))
    except Refusal as refusal:
        error = refusal.field_errors()[0]
        _, is_of_quote, id = error.field.partition("quotes.")
        return f"{id}: {error.message}" if is_of_quote else error.message
    return None
