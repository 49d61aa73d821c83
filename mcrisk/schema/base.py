"""The base of every object in a request, and the tools to make unions of them."""

import difflib
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, Discriminator, Tag, model_validator

from mcrisk.schema.errors import Refusal


def suggestion(word: str, known: Iterable[str]) -> str:
    names = list(known)
    nearest = difflib.get_close_matches(word[:100], names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"expected one of: {', '.join(names)}"


def _describe_type(schema: dict[str, Any]) -> None:
    if "type" in schema.get("properties", {}):
        schema["properties"]["type"].setdefault("description", "Names the variant.")


class Spec(BaseModel):
    """Immutable and strict: no unknown field, no NaN, no text or boolean in place of a number."""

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
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for name in data:
                if name not in cls.model_fields:
                    hint = suggestion(str(name), cls.model_fields)
                    raise Refusal(f"unknown field; {hint}", str(name)[:100])
        return data


def require_length(name: str, values: list[Any], length: int, other: str) -> None:
    if len(values) != length:
        raise Refusal(f"has {len(values)} entries, but {other} has {length}", name)


# A union such as "a number or a curve" is told apart by the JSON shape of the value, so that an
# error speaks of the form that was meant. The brackets keep these tags out of an error's field.
NUMBER, TEXT, LIST, OBJECT = (Tag(f"<{shape}>") for shape in ("number", "text", "list", "object"))


def by_shape(expected: str, *, text_is_number: bool = False) -> Discriminator:
    def shape(value: Any) -> str:
        if isinstance(value, dict | BaseModel):
            return OBJECT.tag
        if isinstance(value, list):
            return LIST.tag
        return TEXT.tag if isinstance(value, str) and not text_is_number else NUMBER.tag

    return Discriminator(
        shape, custom_error_type="shape", custom_error_message=f"must be {expected}"
    )
