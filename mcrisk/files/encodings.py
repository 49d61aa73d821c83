"""From a text file's bytes, in whatever encoding, to UTF-8."""

import codecs

from mcrisk.schema.errors import Refusal

_BYTE_ORDER_MARKS = (  # UTF-32's comes first, since it begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a\x00"
"""Byte-order marks, zero-width spaces, direction marks, DOS's end of file, and padding."""
_NOT_CHARACTER_SETS = (
    "idna",
    "punycode",
    "unicode-escape",
    "raw-unicode-escape",
    "undefined",
    "utf-7",
)
"""Python lists these as text encodings. No table is saved in them, and they may take quadratic
time, or give what is not Unicode text."""
_SNIFFED_BYTES = 400
"""A few lines: enough to see whether every other byte is zero."""


def to_utf8(content: bytes, declared: str | None, warnings: list[str]) -> bytes:
    """A file's text as valid UTF-8, without invisible characters.

    A byte-order mark decides the encoding, then the `declared` one. A file with neither is UTF-16
    if it is full of zero bytes, UTF-8 if it is valid as such, and otherwise Windows-1252.
    """
    encoding = find_encoding(content, declared, warnings)
    try:
        text = content.decode(encoding or "utf-8").encode()
    except (LookupError, ValueError):
        if encoding:
            message = f"the file is not text in {encoding}; name its encoding, or save it as UTF-8"
            raise Refusal(message, "encoding") from None
        warnings.append(
            "The file is not UTF-8, and was read as Windows-1252. If a name looks wrong, give "
            "encoding."
        )
        text = content.decode("cp1252", errors="replace").encode()
    for character in _INVISIBLE:
        text = text.replace(character.encode(), b"")
    return text


def find_encoding(content: bytes, declared: str | None, warnings: list[str]) -> str | None:
    """The encoding that a file shows or declares, or None if it does neither."""
    declared = _standard_name(declared) if declared else None
    for mark, marked in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            if declared and not declared.startswith(marked):
                warnings.append(
                    f"The file says that it is {marked.upper()}, and was read so, not as "
                    f"{declared}."
                )
            return marked
    start = content[:_SNIFFED_BYTES]
    if declared not in (None, "utf-16") or start.count(0) <= len(start) // 4:
        return declared
    return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"


def _standard_name(encoding: str) -> str:
    """Python's own name for an encoding, or a `Refusal` if no table could be saved in it."""
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        name = None
    if name is None or name in _NOT_CHARACTER_SETS:
        message = f"{encoding[:40]!r} is not a known encoding; give one such as utf-8 or cp1250"
        raise Refusal(message, "encoding")
    return name
