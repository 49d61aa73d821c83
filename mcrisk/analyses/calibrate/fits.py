"""What `calibrate` does for one model: the base class, and what a fit gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

from mcrisk.marketdata.quotes.table import QuoteTable
from mcrisk.schema.warning import JobWarning
from mcrisk.simulation.model import Model


@dataclass(frozen=True)
class Calibration:
    """A fitted model, and how well it fits."""

    model: Model
    errors: dict[str, float]
    """The model's volatility less the quoted one, by quote id."""
    quotes: dict[str, float]
    """The quoted volatilities, by the same ids."""
    warnings: list[JobWarning]


@dataclass(frozen=True)
class Fit(ABC):
    """Making one checks its inputs, and builds nothing. Refusals are located in the request.

    A subclass's further dataclass fields are those of the request that its model needs.
    """

    table: QuoteTable
    underlying: str

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The cost model's time for `run`."""

    @property
    def megabytes(self) -> float:
        """The memory that `run` takes, beyond any job's."""
        return 0.0

    def check(self) -> None:
        """Refuse the quotes that cannot be used. By default, that takes the whole fit."""
        _ = self.calibration

    @cached_property
    def calibration(self) -> Calibration:
        return self.run()

    @abstractmethod
    def run(self) -> Calibration:
        """Fit the model. One that cannot be fitted is refused, with the reason."""
