"""Lets a caller stop a long computation between two tiles."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Interrupted(BaseException):
    """Nobody wants the result any more. Like Ctrl-C, it passes every `except Exception`."""


_should_stop: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=bool)


@contextmanager
def interruptible(should_stop: Callable[[], bool]) -> Iterator[None]:
    """`should_stop` is asked often, so it must be cheap."""
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


def checkpoint() -> None:
    if _should_stop.get()():
        raise Interrupted
