"""A figure of one request, with its true value."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """One figure whose intervals are checked against its true value."""

    name: str
    kind: str
    request: Json
    figure: tuple[str | int, ...]
    """Where the estimate stands in the result."""
    truth: float
    is_discrete: bool = False
    """Whether the figure is discrete, exact or from a few days, so its interval may be wide."""
    accuracy: float = 1e-12
    """The truth's own relative error, by which each interval is widened."""
    seeds: int = 1000
    """How many runs measure its coverage."""
    group: str = ""
    """Under which name it is summed up, if not under its kind."""
    fields_by_seed: Callable[[int], Json] | None = None
    """Fields of the request that are drawn anew for each run, as a history is."""


def cells_of(name: str, kind: str, request: Json, truths: dict[str, float]) -> Iterator[Cell]:
    """A cell for each figure of one request. `truths` is keyed by the figures' dotted paths."""
    for path, truth in truths.items():
        figure = tuple(int(key) if key.isdigit() else key for key in path.split("."))
        yield Cell(f"{path} of {name}", kind, request, figure, float(truth))
