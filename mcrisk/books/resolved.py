"""What a trade that is not a table of cash flows resolves into: a closed form or a simulation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from mcrisk.books.needs import MarketNeeds
from mcrisk.graph import Node
from mcrisk.graph.jacobian import jacobian
from mcrisk.marketdata.quotes.cash_flows import CashFlows
from mcrisk.marketdata.quotes.graph import MarketGraph
from mcrisk.numerics.arrays import Integers
from mcrisk.simulation.fitted_model import FittedModel
from mcrisk.simulation.product import Product

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Figure = Literal["value", "par_rate", "par_spread", "accrued", "upfront"]
MONEY_FIGURES: tuple[Figure, ...] = ("value", "accrued", "upfront")
"""Those that are multiplied by the quantity, and converted to the reporting currency."""

_SECONDS_PER_CLOSED_FORM = 2e-6


class TradeWarning(NamedTuple):
    """A warning that may hold for many trades, and is given once for them all."""

    code: str
    message: str
    """With `{}` where the trades are named."""


@dataclass(frozen=True, kw_only=True)
class ResolvedTrades:
    """Trades that are valued alike, with their dates worked out. Nothing here moves with today's
    quotes, so it serves every scenario."""

    method: ClassVar[str]
    """How they are valued, as `diagnostics.valuations` says it."""

    rows: Integers
    """Their positions among the trades that were resolved together."""
    currency: str
    """In which they all pay."""
    needs: MarketNeeds = field(default_factory=MarketNeeds)
    """Beside the discount curve of `currency`."""
    trade_warnings: Sequence[TradeWarning] = ()
    """Those that hold for each of these trades."""
    coupons: CashFlows | None = None
    """Any that they are options on, so that the rates are checked as a linear trade's are.
    `coupons.trades` is a position in `rows`."""

    @property
    def all_needs(self) -> MarketNeeds:
        return self.needs | MarketNeeds(currencies=frozenset([self.currency]))

    @property
    def trade_quote_pairs(self) -> int:
        """How many of `needs.quotes` each trade reads, summed over the trades."""
        return len(self.rows) * len(self.needs.quotes)

    def renumbered(self, positions: Integers) -> Self:
        """The same trades, with trade i now at `positions[i]`."""
        return replace(self, rows=positions[self.rows])


@dataclass(frozen=True, kw_only=True)
class ClosedFormTrades(ResolvedTrades, ABC):
    """Trades that are valued with no sampling error: by a formula, a lattice or a quadrature."""

    method: ClassVar[str] = "closed_form"

    @abstractmethod
    def figures(self, market: MarketGraph) -> dict[Figure, Node]:
        """`[trade]` each, for one unit and in `currency`: the value, and any others that the type
        reports. They vary by path if the market's quotes do."""

    def risk_by_trade(self, market: MarketGraph) -> "csr_array":
        """`[trade, quote]`: the derivatives of those values. It takes a sweep for each trade,
        unless the type knows a quicker way."""
        from scipy.sparse import csr_array

        return csr_array(jacobian(self.figures(market)["value"], market.quotes))

    def market_warnings(self, market: MarketGraph) -> dict[TradeWarning, Integers]:
        """Those that today's quotes bring about, each with the `rows` for which it holds."""
        return {}

    @property
    def seconds(self) -> float:
        """The cost model's time to value them all in one market."""
        return _SECONDS_PER_CLOSED_FORM * len(self.rows)


class MarketModel(ABC):
    """Names a model and what it is fitted to. A subclass is a frozen dataclass, and trades whose
    models are equal share their paths."""

    @abstractmethod
    def fitted(self, market: MarketGraph) -> FittedModel:
        """The model in this market. Whatever moves with a quote must be one of its numbers."""

    def covering(self, products: Sequence[Product[Any]]) -> Self:
        """The model for a group of these products, where its fit depends on their dates."""
        return self


@dataclass(frozen=True, kw_only=True)
class SimulatedTrades(ResolvedTrades):
    """Trades that are valued by Monte Carlo, under one model."""

    method: ClassVar[str] = "monte_carlo"

    products: Sequence[Product[Any]]
    """One unit of each trade, its times in Act/365F years from today."""
    model: MarketModel
