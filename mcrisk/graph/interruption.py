"""Lets a caller stop a long computation between two tiles of paths."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Interrupted(BaseException):
    """The caller asked the computation to stop. As with Ctrl-C, `except Exception` misses it."""


_should_stop: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=bool)


@contextmanager
def interruptible(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Make every `checkpoint` in this block ask `should_stop`, which must be cheap."""
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


def checkpoint() -> None:
    """Raise `Interrupted` if the computation should stop. Call it in any long loop."""
    if _should_stop.get()():
        raise Interrupted
