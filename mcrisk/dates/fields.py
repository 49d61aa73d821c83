"""The types of the dates and tenors in a market or a trade."""

from datetime import date
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from mcrisk.dates.tenors import TENOR_PATTERN, Tenor, parse_tenor
from mcrisk.schema.errors import Refusal

FIRST_DATE, LAST_DATE = date(1910, 1, 1), date(2190, 12, 31)
"""Holidays are known from 1901 to 2199; the margin leaves room for lags and adjustments."""


def read_date(value: Any) -> date:
    """A request's ISO date, which must be within the supported years."""
    try:
        day = value if type(value) is date else date.fromisoformat(value)
    except (TypeError, ValueError):
        raise Refusal(f"{repr(value)[:40]} is not an ISO date, such as '2030-06-15'") from None
    if not FIRST_DATE <= day <= LAST_DATE:
        raise Refusal(f"{day} is outside the years {FIRST_DATE.year} to {LAST_DATE.year}")
    return day


def read_tenor(value: Any) -> Tenor:
    """A request's tenor, such as `5Y`."""
    return parse_tenor(str(value))


def read_date_or_tenor(value: Any) -> date | Tenor:
    """A request's field that may hold an ISO date or a tenor."""
    if isinstance(value, date) or (isinstance(value, str) and "-" in value):
        return read_date(value)
    if isinstance(value, str) and value[-1:].isalpha():
        return parse_tenor(value)
    raise Refusal(
        f"{repr(value)[:40]} is neither an ISO date, such as '2030-06-15', "
        f"nor a tenor, such as '5Y'"
    )


_DATE = {"type": "string", "format": "date"}
_TENOR = {"type": "string", "pattern": TENOR_PATTERN}
_AS_TEXT = PlainSerializer(str, return_type=str)

DateField = Annotated[date, PlainValidator(read_date), _AS_TEXT, WithJsonSchema(_DATE)]
TenorField = Annotated[Tenor, PlainValidator(read_tenor), _AS_TEXT, WithJsonSchema(_TENOR)]
DateOrTenorField = Annotated[
    date | Tenor,
    PlainValidator(read_date_or_tenor),
    _AS_TEXT,
    WithJsonSchema({"anyOf": [_DATE, _TENOR]}),
]
