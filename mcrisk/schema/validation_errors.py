"""Rewrites pydantic's validation errors as errors that name the request's own fields."""

import re
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mcrisk.schema import limits
from mcrisk.schema.base import NOT_READ, UnknownField, nearest_name, quotable, suggestion
from mcrisk.schema.errors import FieldError, Location, Refusal, RequestError, capped, field_error
from mcrisk.schema.fields import NoValuationDate

_SHOULD = re.compile(r"^(Input|List|String|Dictionary) should")
_MESSAGES = {
    "missing": "is required",
    "model_type": "must be an object",
    "model_attributes_type": "must be an object",
    "dict_type": "must be an object",
    "string_unicode": "must be valid Unicode text",
}
"""By pydantic's type of error, where its own words would puzzle a user."""


def explained(error: ValidationError, data: Any) -> RequestError:
    """Every fault that pydantic found in `data`, the unknown fields first.

    A fault is not reported twice: a required field is not called missing if an unknown one looks
    like a misspelling of it, and a bad valuation date is not blamed on every other date.
    """
    details = sorted(error.errors(include_url=False), key=lambda detail: not _is_unknown(detail))
    if any(detail["loc"] == ("valuation_date",) for detail in details):
        details = [detail for detail in details if not _lacks_valuation_date(detail)]
    shown = [detail for detail in details if detail["type"] != NOT_READ][: limits.ERRORS]
    misspelt = {
        (*detail["loc"][:-1], _guesses(str(detail["loc"][-1]), detail["input"].expected_by)[0])
        for detail in shown
        if _is_unknown(detail)
    }
    errors = [
        found
        for detail in shown
        if not (detail["type"] == "missing" and detail["loc"] in misspelt)
        for found in in_plain_words(detail, data)
    ]
    return RequestError(capped(errors, has_more=len(shown) < len(details)))


def _is_unknown(detail: ErrorDetails) -> bool:
    return isinstance(detail["input"], UnknownField)


def _lacks_valuation_date(detail: ErrorDetails) -> bool:
    return isinstance(detail.get("ctx", {}).get("error"), NoValuationDate)


@lru_cache(maxsize=limits.ERRORS)  # every trade of a portfolio may have the same misspelling
def _guesses(name: str, model: type[BaseModel]) -> tuple[str | None, str]:
    """The field that an unknown name probably means, and the words that suggest it."""
    return nearest_name(name, model.model_fields), suggestion(name, model.model_fields)


def in_plain_words(detail: ErrorDetails, data: Any) -> list[FieldError]:
    """One of pydantic's errors about `data`, as the errors that a client sees."""
    kind, context = detail["type"], detail.get("ctx", {})
    if _is_unknown(detail):
        *parents, name = detail["loc"]
        _, hint = _guesses(str(name), detail["input"].expected_by)
        return [field_error((*_without_tags(tuple(parents), data), name), f"unknown field; {hint}")]
    location = _without_tags(detail["loc"], data)
    if isinstance(refusal := context.get("error"), Refusal):
        return refusal.field_errors(location)
    if kind == "union_tag_invalid":
        known = context["expected_tags"].replace("'", "").split(", ")
        message = f"unknown type {quotable(context['tag'])!r}; {suggestion(context['tag'], known)}"
        return [field_error((*location, "type"), message)]
    if kind == "union_tag_not_found":
        return [field_error((*location, "type"), "is required")]
    message = _MESSAGES.get(kind) or _SHOULD.sub("must", detail["msg"])
    return [field_error(location, message.replace(" after validation", ""))]


def _without_tags(location: Location, data: Any) -> Location:
    """pydantic's path without the names of union members, which are no levels of the request."""
    kept: list[str | int] = []
    tag = None
    for key in location:
        if key == tag or str(key).startswith("<"):
            tag = None if key == tag else tag
            continue
        kept.append(quotable(key) if isinstance(key, str) else key)
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
        tag = data.get("type") if isinstance(data, dict) else None
    return tuple(kept)
