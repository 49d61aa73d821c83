"""Spreads the checks over the cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def mapped(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], processes: int | None
) -> Iterator[Outcome]:
    """The function of each task, in order. With `processes` 1 it runs in this process."""
    if processes == 1:
        yield from map(function, tasks)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(function, tasks)
