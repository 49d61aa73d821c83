"""`Spec`, the base class of every object in a request, and the tools to make unions of them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, Discriminator, Tag, model_validator

from mcrisk.schema.errors import Refusal

QUOTED_CHARACTERS = 100
"""An error repeats no more than this of a user's text, which may be megabytes long."""
_LISTED_NAMES = 40
"""A suggestion lists no more names than this: a market may have thousands."""


def quotable(text: object) -> str:
    """A user's text, cut short and with any half of a Unicode surrogate pair escaped."""
    return str(text)[:QUOTED_CHARACTERS].encode(errors="backslashreplace").decode()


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


def _describe_type(schema: dict[str, Any]) -> None:
    if "type" in schema.get("properties", {}):
        schema["properties"]["type"].setdefault("description", "Names the variant.")


class Spec(BaseModel):
    """An object in a request. It is immutable and strict: no unknown field, no NaN, and no text or
    boolean in place of a number."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        json_schema_extra=_describe_type,
    )

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_fields(cls, data: Any) -> Any:
        known = cls.__pydantic_fields__
        if not isinstance(data, dict) or data.keys() <= known.keys():
            return data
        mark = UnknownField(cls)
        return {quotable(name): value if name in known else mark for name, value in data.items()}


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
