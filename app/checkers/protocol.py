"""The messages between the API and a checker.

The API sends a pickle of an action and its deep checks' megabytes. The checker sends pickles of
`Reply`, each after a `HEADER` with its size, so that the event loop can wait for the whole.
Both ends are this program, joined by a socket pair that nothing else can reach.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

Answer = TypeVar("Answer")

HEADER = struct.Struct("<Q")


@dataclass(frozen=True)
class Provisional(Generic[Answer]):
    """What an action returns if it has its answer, but would like to check further."""

    answer: Answer
    deep_checks: Callable[[], Answer | None]
    """They overturn the answer by raising, or give a better one. It stands if they give None, or
    outrun their budget."""


@dataclass(frozen=True)
class Reply:
    """A checker's message. `ready` gives its process id; `provisional` is followed by another."""

    kind: Literal["ready", "provisional", "answer", "error", "out_of_memory"]
    value: Any = None
    is_last: bool = False
    """The checker has grown, and exits so that its memory goes back to the system."""
