"""A history that a request holds itself, in place of an upload's id."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mcrisk.dates.fields import DateField
from mcrisk.marketdata.histories.history import MAX_COLUMNS, History
from mcrisk.schema import limits
from mcrisk.schema.base import Spec, quotable, require_length
from mcrisk.schema.errors import Refusal, within

_Column = Annotated[list[float | None], Field(max_length=limits.DATES)]


class InlineHistory(Spec):
    """Past values by date. It is part of the job's request, so upload a large one instead."""

    dates: Annotated[list[DateField], Field(min_length=1, max_length=limits.DATES)]
    """In any order, each once."""
    values: Annotated[dict[str, _Column], Field(min_length=1, max_length=MAX_COLUMNS)]
    """By the column's name: a number for each date, or null where there is none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.dates)) < len(self.dates):
            raise Refusal("a date is repeated; list each once", "dates")
        with within("values"):
            for name, column in self.values.items():
                require_length(quotable(name), column, len(self.dates), "dates")
        return self

    def as_history(self) -> History:
        order = sorted(range(len(self.dates)), key=self.dates.__getitem__)
        prices = np.array(list(self.values.values()), np.float64).T[order]
        fields = {"names": list(self.values), "dates": sorted(self.dates), "prices": prices}
        return History.model_validate(fields | {"warnings": []})
