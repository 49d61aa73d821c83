"""The errors of a request: it is invalid (`RequestError`), or it overflows (`ComputationError`).

Checks raise a `Refusal`, which knows only its place in the object that found it. Each enclosing
`within` adds to that place, and the request's reader turns it into a `RequestError`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from mcrisk.schema import limits
from mcrisk.schema.descriptions import DESCRIBED

Location = tuple[str | int, ...]
"""The keys and indices that lead to a field, such as `("product", "trades", 2)`."""

_ERRORS_IN_SUMMARY = 20
"""The one-line text of a `RequestError` stops here, to stay readable. Its `errors` go on."""


@dataclass(frozen=True)
class FieldError:
    """One thing that is wrong with a request."""

    __pydantic_config__ = DESCRIBED

    field: str
    """A dotted path into the request, such as `product.trades.2.quantity`."""
    message: str
    """What is wrong with it."""


def field_error(location: Location, message: str) -> FieldError:
    """An error at a location. The empty location is the whole request, which is called `body`."""
    return FieldError(".".join(map(str, location)) or "body", message)


def capped(errors: Sequence[FieldError], *, has_more: bool = False) -> list[FieldError]:
    """At most `limits.ERRORS` of the errors, then one that says how many are left.

    `has_more` says that the search stopped early, so that the number left is not known.
    """
    shown = list(errors[: limits.ERRORS])
    if has_more or len(shown) < len(errors):
        count = "" if has_more else f"{len(errors) - len(shown):,} "
        message = f"has {count}more errors, past the limit of {limits.ERRORS:,} in one answer"
        shown.append(FieldError("body", f"{message}; correct these and send it again"))
    return shown


class RequestError(ValueError):
    """The request is invalid, and nothing was computed. `errors` lists each fault."""

    def __init__(self, errors: Sequence[FieldError]) -> None:
        summary = [f"{error.field}: {error.message}" for error in errors[:_ERRORS_IN_SUMMARY]]
        if len(errors) > len(summary):
            summary.append(f"and {len(errors) - len(summary):,} more in `errors`")
        super().__init__("; ".join(summary))
        self.errors = list(errors)

    def __reduce__(self) -> tuple[type, tuple[list[FieldError]]]:
        return type(self), (self.errors,)


class ComputationError(ArithmeticError):
    """A valid request has no finite answer in double precision."""


OVERFLOW_ADVICE = "Check the sizes of the rates, volatilities, amounts and maturities (5% is 0.05)"


@contextmanager
def failing_on_overflow() -> Iterator[None]:
    """Raise a `ComputationError` at any overflow or invalid operation of NumPy's.

    An infinity that nothing expects could end as a finite and wrong figure. Code that does expect
    one says so with its own `np.errstate`.
    """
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

    def field_errors(self, outer: Location = ()) -> list[FieldError]:
        """As the client sees it. `outer` is where the object that found it stands."""
        return [field_error((*outer, *self.location), str(self))]

    def as_request_error(self) -> RequestError:
        """For a refusal whose location starts at the top of the request."""
        return RequestError(capped(self.field_errors()))


class Refusals(Refusal):
    """Several refusals raised as one, such as one for each faulty trade of a book."""

    def __init__(self, refusals: Sequence[Refusal], *location: str | int) -> None:
        super().__init__(str(refusals[0]), *location)
        self.refusals = list(refusals)

    def field_errors(self, outer: Location = ()) -> list[FieldError]:
        here = (*outer, *self.location)
        return [error for refusal in self.refusals for error in refusal.field_errors(here)]


@contextmanager
def within(*location: str | int) -> Iterator[None]:
    """Locate any refusal raised inside under the given field."""
    try:
        yield
    except Refusal as refusal:
        refusal.location = (*location, *refusal.location)
        raise
