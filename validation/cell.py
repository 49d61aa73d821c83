"""A figure of one request, with its true value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    name: str
    kind: str
    request: Json
    figure: tuple[str | int, ...]
    """Where the estimate stands in the result."""
    truth: float
    is_discrete: bool = False
    """Or exact. Such a figure's interval may hold the truth every time."""


def cells_of(name: str, kind: str, request: Json, truths: dict[str, float]) -> Iterator[Cell]:
    """`truths` is keyed by each figure's dotted path."""
    for path, truth in truths.items():
        figure = tuple(int(key) if key.isdigit() else key for key in path.split("."))
        yield Cell(f"{path} of {name}", kind, request, figure, float(truth))
