"""The histogram in a result."""

from mcrisk.montecarlo.estimation.estimate import Estimate
from mcrisk.schema.record import Record


class Histogram(Record):
    """A distribution in bins, with an error for each bin's probability."""

    edges: list[float]
    """One more than there are bins. The outer bins also hold whatever lies beyond them."""
    probabilities: list[Estimate]
    """Of each bin, as decimals."""
