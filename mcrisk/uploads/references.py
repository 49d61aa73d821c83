"""The places in a request where an upload's id may stand. It works on plain JSON values."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any, Literal

UploadName = Literal["history", "market", "book"]
Place = tuple[str, ...]
"""The keys that lead to a field."""

PLURALS: dict[UploadName, str] = {"history": "histories", "market": "markets", "book": "books"}
"""As in the routes, such as `/v1/markets`."""

MAX_INLINE_TRADES = 1_000
"""A longer list is stored as a book, so that it does not travel with every poll of its job."""

_PLACES: dict[Place, UploadName] = {
    ("market", "history"): "history",
    ("history",): "history",
    ("market",): "market",
    ("trades",): "book",
}
_ID_CHARACTERS = 32
"""As in a UUID's hexadecimal form, which the other ids are."""


def upload_fields(request: Any) -> Iterator[tuple[UploadName, Place, Any]]:
    """Each field of the request that could name an upload: of which kind, where, and its value."""
    for place, name in _PLACES.items():
        value = request
        for key in place:
            value = value.get(key) if isinstance(value, Mapping) else None
        if value is not None:
            yield name, place, value


def named_uploads(request: Any) -> list[tuple[UploadName, str]]:
    """The kind and the id of each upload that the request names."""
    return [(name, value) for name, _, value in upload_fields(request) if isinstance(value, str)]


def with_field(request: Mapping[str, Any], place: Place, value: Any) -> dict[str, Any]:
    """A copy of the request with one field replaced."""
    key, *rest = place
    return {**request, key: with_field(request[key], tuple(rest), value) if rest else value}


def has_long_trade_list(kind: str, request: Any) -> bool:
    """Whether a request of this kind has trades that are to be stored as a book."""
    trades = request.get("trades") if isinstance(request, dict) else None
    return kind.startswith("book-") and isinstance(trades, list) and len(trades) > MAX_INLINE_TRADES


def needs_keeping(kind: str, request: Any) -> bool:
    """Whether the job of a request of this kind depends on any stored upload."""
    return has_long_trade_list(kind, request) or bool(named_uploads(request))


def as_stored(kind: str, request: Any) -> Any:
    """The request as its job shows it: a long list of trades is replaced by a book's id.

    The id is a hash of the trades, so that sending them again stores nothing new.
    """
    if not has_long_trade_list(kind, request):
        return request
    digest = hashlib.sha256(json.dumps(request["trades"], sort_keys=True).encode())
    return with_field(request, ("trades",), digest.hexdigest()[:_ID_CHARACTERS])
