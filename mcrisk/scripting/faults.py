"""Fails a job, with the line, when a path takes a branch on which an operation has no value.

A path carries its first fault as one number: that of the operation, and the time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from mcrisk.graph import Node, Value, as_node
from mcrisk.numerics.arrays import Floats
from mcrisk.schema import limits
from mcrisk.schema.errors import ComputationError, Location, Refusal

_SPACING = 2.0 * limits.YEARS  # between the numbers of two operations, to leave room for any time

_is_tolerated: ContextVar[bool] = ContextVar("faults_are_tolerated", default=False)


@contextmanager
def tolerating_faults() -> Iterator[None]:
    """Let faults pass in this block, whose paths are made up: they may be far from any real one."""
    token = _is_tolerated.set(True)
    try:
        yield
    finally:
        _is_tolerated.reset(token)


class CodeError(ComputationError):
    """An operation of the user's code had no value on a simulated path."""

    def __init__(self, message: str, location: Location = (), owner: str = "") -> None:
        place = ".".join(map(str, location))
        super().__init__(": ".join(part for part in (owner, place, message) if part))
        self.refusal = Refusal(message, *location)
        """The same, for a fault that is found while the request is checked."""


@dataclass
class Faults:
    """The operations of some code that can fail."""

    sites: list[tuple[Location, str]] = field(default_factory=list)
    """For each: its field, and a message that says where it is and what goes wrong."""
    owner: str = ""
    """Whose code it is, such as a trade of a book, where a field alone would not say."""

    def add(self, location: Location, message: str, time: Value) -> Node:
        """Note one more. Returns the number that a path carries if it fails at that time."""
        self.sites.append((location, message))
        return as_node(time) + _SPACING * len(self.sites)

    def check(self, outputs: Floats) -> None:
        """Raise the earliest fault in a tile, whose last row has each path's."""
        if not outputs[-1].any() or _is_tolerated.get():
            return
        codes = outputs[-1][outputs[-1] > 0]
        site, time = divmod(float(codes[(codes % _SPACING).argmin()]), _SPACING)
        location, message = self.sites[int(site) - 1]
        when = f" at time {time:.6g}" if time else ""
        message = f"{message}{when} on some path. Guard it with a condition"
        raise CodeError(message, location, self.owner)
