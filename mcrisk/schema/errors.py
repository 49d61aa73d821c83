"""The two ways in which a request fails."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

Location = tuple[str | int, ...]


@dataclass(frozen=True)
class FieldError:
    field: str
    """A dotted path into the request, such as `product.trades.2.quantity`."""
    message: str
    """What is wrong with it."""


class RequestError(ValueError):
    """The request is invalid, and nothing was computed."""

    def __init__(self, errors: Sequence[FieldError]) -> None:
        super().__init__("; ".join(f"{error.field}: {error.message}" for error in errors))
        self.errors = list(errors)

    def __reduce__(self) -> tuple[type, tuple[list[FieldError]]]:
        return type(self), (self.errors,)


class ComputationError(ArithmeticError):
    """A valid request has no finite answer in double precision."""


class Refusal(ValueError):
    """One cause for refusing a request, located relative to the object that found it."""

    def __init__(self, message: str, *location: str | int) -> None:
        super().__init__(message)
        self.location: Location = location


@contextmanager
def within(*location: str | int) -> Iterator[None]:
    """Locate any refusal raised inside under the given field."""
    try:
        yield
    except Refusal as refusal:
        refusal.location = (*location, *refusal.location)
        raise
