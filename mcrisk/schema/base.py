"""`Spec`, the base class of every object in a request, and the tools to make unions of them."""

import difflib
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Tag,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from mcrisk.schema import limits
from mcrisk.schema.descriptions import describe_fields
from mcrisk.schema.errors import Refusal

_LISTED_NAMES = 40
"""A suggestion lists no more names than this: a market may have thousands."""
_MAX_DEPTH = 2 * limits.NESTING + 8
"""Objects inside one another: a portfolio and a trade for each level of nesting, and some more."""
NOT_READ = "not_read"
"""The type of pydantic's error for an object that was skipped, as enough errors had been found."""


@dataclass(slots=True)
class Reading:
    """pydantic's validation context for one request, which every validator is passed."""

    valuation_date: date | None
    """From which a time that is given as a date is counted."""
    depth: int = 0
    """How many objects enclose the one that is being read."""
    errors: int = 0
    """Found so far."""


def quotable(text: object) -> str:
    """A user's text, cut short and with any half of a Unicode surrogate pair escaped."""
    return str(text)[: limits.QUOTED_CHARACTERS].encode(errors="backslashreplace").decode()


def nearest_name(word: str, known: Iterable[str]) -> str | None:
    """The known name of which `word` is most likely a misspelling, if any is close."""
    return next(iter(difflib.get_close_matches(quotable(word), list(known), n=1)), None)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The second half of an error about an unknown name: the nearest known one, or the list."""
    names = list(known)
    if (nearest := nearest_name(word, names)) is not None:
        return f"did you mean '{nearest}'?"
    more = f" and {len(names) - _LISTED_NAMES:,} more" if len(names) > _LISTED_NAMES else ""
    return f"expected one of: {', '.join(names[:_LISTED_NAMES])}{more}"


@dataclass(frozen=True)
class UnknownField:
    """Replaces the value of an unknown field before pydantic refuses it. pydantic's error carries
    that value and not the class, so this is how the message learns which names were expected."""

    expected_by: type[BaseModel]


class Spec(BaseModel):
    """An object in a request. It is immutable and strict: no unknown field, no NaN, and no text or
    boolean in place of a number."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,  # most classes are only ever validated as a part of a request
        json_schema_extra=describe_fields,
    )

    @model_validator(mode="wrap")
    @classmethod
    def _validate(cls, data: Any, validate: Callable[[Any], Self], info: ValidationInfo) -> Self:
        """Validate one object, unless the request is already too deep or too full of errors.

        pydantic would go on and keep every error, each with its whole path: a gigabyte for a
        megabyte of wrong entries.
        """
        if isinstance(data, dict) and not data.keys() <= cls.__pydantic_fields__.keys():
            data = _with_unknown_fields_marked(data, cls)
        if not isinstance(reading := info.context, Reading):
            return validate(data)
        errors_before = reading.errors
        if errors_before > limits.ERRORS:
            raise PydanticCustomError(NOT_READ, "was not read")
        if reading.depth >= _MAX_DEPTH:
            raise Refusal(f"is nested too deeply: portfolios may go {limits.NESTING} deep")
        reading.depth += 1
        try:
            spec = validate(data)
        except ValidationError as error:
            reading.errors = errors_before + error.error_count()
            raise
        finally:
            reading.depth -= 1
        reading.errors = errors_before  # a union may have tried a member that failed
        return spec


def _with_unknown_fields_marked(data: dict[Any, Any], model: type[BaseModel]) -> dict[str, Any]:
    """An object's known fields, and as many of its unknown ones as a refusal can list."""
    known = model.__pydantic_fields__
    unknown = itertools.islice((name for name in data if name not in known), limits.ERRORS + 1)
    marked = dict.fromkeys(map(quotable, unknown), UnknownField(model))
    return {name: data[name] for name in known if name in data} | marked


def require_length(name: str, values: list[Any], length: int, other: str) -> None:
    """Refuse the list in the field `name` unless it is as long as `other`, which has `length`."""
    if len(values) != length:
        raise Refusal(f"has {len(values)} entries, but {other} has {length}", name)


# The brackets keep these tags out of an error's field: see `validation_errors._without_tags`.
NUMBER, TEXT, LIST, OBJECT = (Tag(f"<{shape}>") for shape in ("number", "text", "list", "object"))


def by_shape(expected: str, *, text_is_number: bool = False) -> Discriminator:
    """Chooses a union's member by the value's JSON type, as in "a number or a curve".

    An error then speaks only of the form that was meant. Tag the members `NUMBER`, `TEXT`, `LIST`
    or `OBJECT`; any other value is refused with "must be `expected`".
    """

    def shape(value: Any) -> str:
        if isinstance(value, dict | BaseModel):
            return OBJECT.tag
        if isinstance(value, list):
            return LIST.tag
        return TEXT.tag if isinstance(value, str) and not text_is_number else NUMBER.tag

    return Discriminator(
        shape, custom_error_type="shape", custom_error_message=f"must be {expected}"
    )
