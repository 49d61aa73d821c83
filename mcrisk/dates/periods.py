"""The accrual periods of a leg."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcrisk.numerics.arrays import Floats, Integers
from mcrisk.schema.fields import SAME_TIME, WHOLE

Frequency = Annotated[int, Field(ge=1, le=365), WHOLE]


@dataclass(frozen=True)
class Periods:
    starts: Floats
    ends: Floats

    @staticmethod
    @lru_cache(maxsize=64)  # a trade asks several times
    def rolled_back(start: float, end: float, per_year: int) -> "Periods":
        """Those not yet paid. Dates roll back from the end, so an odd period comes first."""
        count = max(int(np.ceil((end - start - 10 * SAME_TIME) * per_year)), 1)
        dates = np.append(start, end - np.arange(count - 1, -1, -1) / per_year)
        dates[np.abs(dates) <= SAME_TIME] = 0.0
        periods = Periods(dates[:-1], dates[1:])
        return periods.where(periods.ends > 0)

    def where(self, kept: NDArray[np.bool_] | Integers) -> "Periods":
        return Periods(self.starts[kept], self.ends[kept])

    def around(self, times: Floats) -> "Periods":
        """For each time, the first period that ends after it; else the last."""
        return self.where(np.searchsorted(self.ends[:-1], times + SAME_TIME))

    @property
    def accruals(self) -> Floats:
        return self.ends - self.starts

    def __len__(self) -> int:
        return len(self.starts)
