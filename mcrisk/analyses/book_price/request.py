"""The request and the result of `book-price`."""

from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from mcrisk.analyses.book_price.group_plan import group_estimator
from mcrisk.analyses.book_price.group_request import GroupRequest, Risk
from mcrisk.books.request import BookRequest
from mcrisk.books.survey import BookSurvey
from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.montecarlo.estimator import Estimator
from mcrisk.montecarlo.sampling.design import Design
from mcrisk.schema.errors import Refusal, Refusals
from mcrisk.schema.record import Record
from mcrisk.schema.request import Cost
from mcrisk.schema.warning import JobWarning

MAX_TRADE_QUOTE_PAIRS = 1_000_000
"""Under `by_trade`. With the next limit, it keeps a result under about 100 MB of JSON."""
MAX_LISTED_CASH_FLOWS = 400_000

SECONDS_PER_TRADE, SECONDS_PER_FLOW = 2e-5, 1.5e-7
"""The cost model's times to read and resolve a trade, and to value a flow with its risk."""
MEGABYTES_PER_FIGURE = 1.3e-3
"""Of a worker's memory, for an estimate or a cash flow while the result is written."""
_FIGURES_PER_TRADE = 4
"""Its value and par rate, and as much again for the trade itself."""


def _read_risk(value: Any) -> Any:
    if not (isinstance(value, bool) or value == "by_trade"):
        raise Refusal("must be true, false or 'by_trade'")
    return value


class BookPriceRequest(BookRequest):
    """The value of each trade of a book from today's quotes, and its risk to each quote."""

    risk: Annotated[Risk, PlainValidator(_read_risk, json_schema_input_type=Risk)] = False
    """`true` adds the book's derivative by each quote, and `by_trade` each trade's own too."""
    cash_flows: bool = False
    """Add each linear trade's unpaid cash flows."""

    def _added_figures(self, survey: BookSurvey) -> tuple[int, int]:
        """The most risks by trade, and the number of cash flows, that the result will list."""
        risks = survey.trade_quote_pairs if self.risk == "by_trade" else 0
        return risks, sum(survey.flow_counts) if self.cash_flows else 0

    def check_survey(self, survey: BookSurvey) -> None:
        super().check_survey(survey)
        risks, flows = self._added_figures(survey)
        refusals = [
            Refusal(
                f"would add up to {count:,} {what} to the result, and the limit is {limit:,}. Ask "
                f"for them on a part of the book at a time",
                field,
            )
            for field, what, count, limit in (
                ("risk", "figures by trade", risks, MAX_TRADE_QUOTE_PAIRS),
                ("cash_flows", "cash flows", flows, MAX_LISTED_CASH_FLOWS),
            )
            if count > limit
        ]
        if refusals:
            raise Refusals(refusals)

    @cached_property
    def group_requests(self) -> list[GroupRequest]:
        """One for each group of simulated trades."""
        market = self.market_graph
        return [GroupRequest.of(g, market, self.simulation, self.risk) for g in self.survey.groups]

    def check(self) -> None:
        super().check()
        for group in self.group_requests:
            group.check()

    @cached_property
    def _plain_estimators(self) -> list[Estimator]:
        return [
            group_estimator(group, group.pricer, group.valuations.under(False, False), Design())
            for group in self.group_requests
        ]

    def path_cost(self) -> tuple[float, int]:
        """Of one path in every group. They run one at a time, so the memory is the largest's."""
        costs = [estimator.path_cost for estimator in self._plain_estimators]
        return sum(time for time, _ in costs), max((numbers for _, numbers in costs), default=0)

    def cost(self) -> Cost:
        trades, flows = len(self.book), sum(self.survey.flow_counts)
        figures = _FIGURES_PER_TRADE * trades + sum(self._added_figures(self.survey))
        paths = super().cost()
        tables = sum(one.program.constant_bytes for one in self._plain_estimators) / 2**20
        return Cost(
            paths.seconds
            + SECONDS_PER_TRADE * trades
            + SECONDS_PER_FLOW * flows
            + sum(self.survey.closed_form_seconds),
            paths.megabytes + tables + MEGABYTES_PER_FIGURE * figures,
        )

    @property
    def warnings(self) -> list[JobWarning]:
        return super().warnings + self.unused_options(bool(self.survey.groups))


class ProjectedCashFlow(Record):
    """One unpaid flow of a trade, with the trade's quantity. What we receive is positive."""

    leg: Literal["fixed", "floating", "principal"]
    """What pays it."""
    currency: str
    """Of `notional` and `amount`."""
    start: date | None = None
    """Of a coupon's period."""
    end: date | None = None
    """Of a coupon's period."""
    payment: date
    """When it is paid."""
    accrual: float | None = None
    """A coupon's period in years, by its day count."""
    notional: float
    """On which a coupon accrues; or the principal itself."""
    rate: float | None = None
    """A coupon's simple rate as a decimal: fixed or forecast, with any spread."""
    amount: float
    """In `currency`."""
    discount_factor: float
    """From `payment` to `as_of`, with a bond's spread."""
    present_value: float
    """In the request's currency. A trade's sum to its value."""


class TradeFigures(Record):
    """The figures of one trade. Money is in the request's currency, and includes the quantity."""

    value: Estimate
    """Of all that is still to be paid, accrued interest included."""
    par_rate: Estimate | None = None
    """Of a swap: the fixed rate at which its unpaid coupons would be worth nothing."""
    par_spread: Estimate | None = None
    """Of a CDS or a tranche: the coupon at which its upfront would be 0."""
    upfront: Estimate | None = None
    """Of a CDS or a tranche: its clean value, as money on the settlement date."""
    accrued: Estimate | None = None
    """Of a bond, CDS or tranche: the part of the running coupon that is earned by `as_of`."""
    risk: dict[str, Estimate] | None = None
    """Under `by_trade`: the derivative of its value by each quote that it depends on."""
    cash_flows: list[ProjectedCashFlow] | None = None
    """In order of payment."""


class BookPriceResult(Record):
    """A book's value and risk."""

    value: Estimate
    """The sum over the trades."""
    currency: str
    """Of every value and risk."""
    trades: dict[str, TradeFigures]
    """By id, in the book's order."""
    risk: dict[str, Estimate] | None = None
    """By quote id: the derivative of `value`, per unit. For a basis point, divide by 10,000."""
    quotes: dict[str, float] | None = None
    """With `risk`: the level of each of its quotes, from which the risk per 1% follows."""
