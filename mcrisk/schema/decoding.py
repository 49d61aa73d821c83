"""JSON text to Python values and back, with errors that say where the text is wrong."""

import json
import sys
from collections import Counter
from typing import Any

from mcrisk.schema import limits
from mcrisk.schema.errors import FieldError, RequestError


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object, refused if it repeats a name: `json` would silently keep the last."""
    members = dict(pairs)
    if len(members) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise RequestError(
            [FieldError(name[: limits.QUOTED_CHARACTERS], "is given twice in one object; keep one")]
        )
    return members


def decode_json(text: bytes) -> Any:
    """The value of JSON in UTF-8, -16 or -32, with or without a byte-order mark."""
    try:
        return json.loads(text, object_pairs_hook=_object)
    except RequestError:
        raise
    except json.JSONDecodeError as error:
        cause = f"is not JSON: {error.msg} at line {error.lineno}, column {error.colno}"
    except UnicodeDecodeError:
        cause = "is not text in UTF-8 or UTF-16; save it as UTF-8"
    except RecursionError:
        cause = f"is nested too deeply: portfolios may go {limits.NESTING} deep"
    except ValueError:
        cause = f"has a number with too many digits; the limit is {sys.get_int_max_str_digits():,}"
    raise RequestError([FieldError("body", cause)])


def _plain(value: Any) -> Any:
    """A NumPy value or a date as a value that JSON has."""
    for method in ("tolist", "isoformat"):
        if hasattr(value, method):
            return getattr(value, method)()
    raise TypeError(f"holds a {type(value).__name__}")


def encode_json(request: Any) -> bytes:
    """A request as JSON. It may hold tuples, dates, and NumPy's numbers and arrays."""
    try:
        return json.dumps(request, default=_plain).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise RequestError([FieldError("body", f"cannot be written as JSON: {error}")]) from None
