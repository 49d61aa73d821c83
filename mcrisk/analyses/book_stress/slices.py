"""Scenarios cut into chunks."""

import math
from typing import Self

from mcrisk.montecarlo.estimation.batching import CHUNK_NANOSECONDS
from mcrisk.schema.record import Record


class Slices(Record):
    """Some scenarios, or days of a backtest, of which each chunk takes the next few."""

    count: int
    size: int
    seconds: float
    """The cost model's time for one of them."""

    @classmethod
    def of(cls, count: int, seconds: float, most: int, least_seconds: float = 0.0) -> Self:
        """Equal chunks of at most `most`, each worth handing to a worker."""
        usual = max(1e-9 * CHUNK_NANOSECONDS, least_seconds) / seconds
        chunks = math.ceil(count / max(min(math.ceil(usual), most), 1))
        return cls(count=count, size=math.ceil(count / chunks) if count else 1, seconds=seconds)

    @property
    def chunks(self) -> int:
        return math.ceil(self.count / self.size)

    def before(self, chunk: int) -> int:
        return min(max(chunk, 0) * self.size, self.count)

    def bounds(self, chunk: int) -> tuple[int, int]:
        return self.before(chunk), self.before(chunk + 1)

    def seconds_before(self, chunk: int) -> float:
        return self.seconds * self.before(chunk)
