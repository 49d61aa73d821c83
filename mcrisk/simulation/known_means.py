"""Amounts whose means a model knows exactly, such as prices and discount factors.

They show where a wide distribution's mean comes from, and a run can be checked against them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcrisk.graph import Node, concatenate, constant
from mcrisk.numerics.arrays import Integers

_USUAL_COUNT = 16
"""Enough dates to follow a distribution as it widens, and few enough to cost next to nothing."""


@dataclass(frozen=True)
class KnownMeans:
    """Positive amounts along the path, each divided by its known mean."""

    names: Sequence[str]
    """For messages, as in "the discount factor to 10 years"."""
    ratios: Node
    """`[name]`, each with a mean of 1."""

    def __add__(self, other: "KnownMeans") -> "KnownMeans":
        return KnownMeans([*self.names, *other.names], concatenate([self.ratios, other.ratios]))


NO_KNOWN_MEANS = KnownMeans([], constant([]))


def spread_dates(steps: int, variables: int = 1) -> Integers:
    """A few positions on a time grid: evenly spread after today, and ending with the last."""
    count = min(steps, max(_USUAL_COUNT // variables, 1))
    return np.ceil(steps * np.arange(1, count + 1) / max(count, 1)).astype(np.int64)
