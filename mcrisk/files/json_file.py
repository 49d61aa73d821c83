"""An upload that is JSON, not a table."""

import json
import re
from typing import Any

from mcrisk.files import limits
from mcrisk.files.options import FileOptions
from mcrisk.schema.decoding import decode_json
from mcrisk.schema.errors import Refusal

_START = re.compile(r"""\s*(?:\{|\[\s*(?:[][{"]|\Z))""")
"""An object, or a list of them. A table's title may start with a bracket too."""
_SNIFFED_BYTES = 400


def is_json(content: bytes) -> bool:
    """By its first characters: a client's Content-Type is too often wrong."""
    start = content[:_SNIFFED_BYTES]
    return bool(_START.match(start.decode(json.detect_encoding(start), errors="ignore")))


def read_json(content: bytes, options: FileOptions, *applicable: str) -> Any:
    """The file's value. Any option but the `applicable` ones is refused, as it would do nothing."""
    for name, value in options:
        if value is not None and name not in applicable:
            raise Refusal("does not apply to JSON; leave it out", name)
    values = sum(map(content.count, b",[{"))  # at least as many as there are
    limits.require_within(values, limits.FILLED_CELLS, "values", "split it")
    return decode_json(content)
