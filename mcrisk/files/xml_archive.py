"""A ZIP archive of XML files, such as a workbook, read piece by piece within the limits.

The XML is scanned with regular expressions, which its flat and fixed form allows. A parser makes
objects for every element and attribute, and takes over twice as long: too long for 100,000 trades.
No entity that a document defines is ever expanded, so a small file cannot grow that way.
"""

import html
import io
import re
import zipfile
from collections.abc import Iterator

from mcrisk.files import limits
from mcrisk.files.encodings import find_encoding
from mcrisk.schema.errors import Refusal

_CHUNK_CHARACTERS = 2**15
"""Read at a time. Looking at the top of a sheet costs at least this much."""
_PROLOG_BYTES = 512
"""Enough for the XML declaration and the root's name."""
_DIRECTORY_ENTRY = b"PK\x01\x02"
_USUAL_COMPRESSION = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""All that a spreadsheet writes. `zipfile` unpacks the other methods with no bound on memory."""

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_ROOT_PREFIX = re.compile(r"<(?![?!])(\w++:)?")
_COMMENT_OR_CDATA = re.compile(r"<!--.*?(?:-->|\Z)|<!\[CDATA\[(.*?)(?:]]>|\Z)", re.DOTALL)
_TAG = re.compile(r"""<(/?\w++)((?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+)>""")
_ATTRIBUTE = re.compile(r"""\s(?:\w++:)?(\w++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")


def attributes(text: str) -> dict[str, str]:
    """The attributes in the text of a tag, by their names without a namespace prefix."""
    return {name: html.unescape(one or other) for name, one, other in _ATTRIBUTE.findall(text)}


class XmlArchive:
    """Gives the text of its parts as a stream, and counts all that it has given."""

    def __init__(self, content: bytes) -> None:
        advice = "save the one sheet as a workbook of its own, or as CSV"
        limits.require_within(content.count(_DIRECTORY_ENTRY), limits.PARTS, "parts", advice)
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._parts = {part.filename.lower(): part for part in self._archive.infolist()}
        self._size = self._elements = 0
        _require_size(sum(part.file_size for part in self._parts.values()))
        if any(part.compress_type not in _USUAL_COMPRESSION for part in self._parts.values()):
            raise Refusal("is compressed by a method that spreadsheets do not use; save it again")

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._parts

    def tags(self, part: str, until: str) -> Iterator[tuple[str, str]]:
        """Each tag's name ("/name" if it is an end tag) and the text of its attributes."""
        for piece in self.pieces(part, "", until):
            yield from _TAG.findall(piece)

    def pieces(self, part: str, element: str, until: str) -> Iterator[str]:
        """A part's text up to the end tag of `until`, cut only where an `element` starts.

        Comments are dropped, CDATA is escaped, and the root's namespace prefix is removed.
        """
        pending, prefix, has_elements, end_tag = "", None, False, f"</{until}>"
        for chunk in self._chunks(part):
            searched = 0 if prefix else max(len(pending) - len(end_tag), 0)
            pending += chunk
            if prefix is None and (root := _ROOT_PREFIX.search(pending)):
                prefix = root[1] or ""
            if prefix:
                pending = pending.replace(f"<{prefix}", "<").replace(f"</{prefix}", "</")
            if (end := pending.find(end_tag, searched)) >= 0:
                yield _plain(pending[:end])
                return
            if (cut := pending.rfind(f"<{element}", searched)) > 0:
                has_elements = True
                yield _plain(pending[:cut])
                pending = pending[cut:]
            if len(pending) > limits.XML_ROW_BYTES:
                raise Refusal(
                    f"has a row or a text that unpacks to more than the limit of "
                    f"{limits.XML_ROW_BYTES >> 20} MiB; delete the unused columns and long texts"
                )
        if element and has_elements:
            raise EOFError(f"{part} is cut short")
        yield _plain(pending)

    def _chunks(self, part: str) -> Iterator[str]:
        """A part's text, decoded, and counted against the limits."""
        entry = self._parts[part.lower()]
        with self._archive.open(entry) as stream:
            prolog = stream.read(_PROLOG_BYTES)
        declared = _DECLARED_ENCODING.match(prolog)
        encoding = find_encoding(prolog, declared[1].decode() if declared else None, [])
        with io.TextIOWrapper(self._archive.open(entry), encoding or "utf-8") as text:
            while chunk := text.read(_CHUNK_CHARACTERS):
                self._size += len(chunk)
                _require_size(self._size)  # many sheets may name one part
                self._elements += chunk.count("<") - chunk.count("</")
                what = "XML elements (two for each filled cell, one for each empty one)"
                limits.require_within(self._elements, limits.XML_ELEMENTS, what, "save it as CSV")
                yield chunk


def _plain(text: str) -> str:
    """XML without its comments, and with CDATA sections as ordinary escaped text."""
    if "<!" not in text:
        return text
    return _COMMENT_OR_CDATA.sub(lambda found: html.escape(found[1] or ""), text)


def _require_size(size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise Refusal(
            f"unpacks to more than the limit of {limits.UNPACKED_BYTES >> 20} MiB; save the one "
            f"sheet as CSV"
        )
