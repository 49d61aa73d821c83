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


OVERFLOW_ADVICE = "Check the sizes of the rates, volatilities, amounts and maturities (5% is 0.05)"


@contextmanager
def failing_on_overflow() -> Iterator[None]:
    """An infinity that nothing expects could end as a finite and wrong figure, so it stops the
    computation. Code that does expect one says so with its own `np.errstate`."""
    import numpy as np  # `import mcrisk` loads this module, and nothing heavy

    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except (FloatingPointError, OverflowError) as error:
        raise ComputationError(f"the computation overflowed. {OVERFLOW_ADVICE}") from error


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
