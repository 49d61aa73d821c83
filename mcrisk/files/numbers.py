"""Numbers as people write them: 1,234.5 or 1.234,5, $50, (12), 4.25% and 15bp.

Millions of cells may be read, and a regular expression for each would take too long. So cells are
checked by their *pattern*, which is their text with every digit but 0 written as 1. A column has
few patterns, however long it is.
"""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress
from typing import cast

import numpy as np

from mcrisk.files.options import DecimalMark
from mcrisk.files.table import Cell, quoted
from mcrisk.numerics.arrays import Floats
from mcrisk.schema.errors import Refusal

NOT_A_NUMBER = math.inf
"""Stands for a cell that holds other text. NaN stands for a missing value."""

_MISSING_MARKS = frozenset(
    ("", ".", "..", "-", "--", "–", "—", "?", "\\n", "na", "n/a", "n.a.", "nd", "nan", "null")
) | {"none", "#n/a", "#na", "#n/a n/a"}
_CURRENCY = "USD|EUR|GBP|CHF|JPY"
_DECORATION = re.compile(rf"^'|[$€£¥₹]|^(?:{_CURRENCY})|(?:{_CURRENCY})$|(?<=\d)[\s'’](?=\d{{3}})")
"""A spreadsheet's mark for text, a currency, and spaces or apostrophes between thousands."""
_ACCOUNTING_MINUS = re.compile(r"\((.*)\)|([^-].*)-")


def _number_syntax(mark: str, thousands: str) -> re.Pattern[str]:
    """A number with this decimal mark. Groups of two digits are Indian, as in 12,34,567."""
    plain = rf"\d+(?:{mark}\d*)?|{mark}\d+"
    grouped = rf"[1-9]\d{{0,2}}(?:{thousands}\d{{2,3}})*{thousands}\d{{3}}(?:{mark}\d*)?"
    return re.compile(
        rf"[-+]?(?:(?:{plain}|{grouped})(?:e[-+]?\d+)?|(?:{plain})\s?(?:%|bps?))", re.IGNORECASE
    )


_SYNTAX = {"point": _number_syntax(r"\.", ","), "comma": _number_syntax(",", r"\.")}
_TO_PATTERN = bytes.maketrans(b"23456789", b"11111111")
_OTHER_SIGNS = {"−": "-", "－": "-", "．": ".", "，": ",", "％": "%"}
"""The typographic minus, and the full-width signs of Chinese and Japanese keyboards."""
_LONGEST_NUMBER = 100
"""In bytes. Seventeen digits, with their separators and a currency, take far fewer."""


class AmbiguousDecimalMark(Refusal):
    """Every number that has a point or a comma could be read with either as its decimal mark."""

    def __init__(self, example: str) -> None:
        super().__init__(
            f"the mark in {quoted(example)} may separate decimals or thousands, and no other "
            f"number tells; give decimal=comma or point",
            "decimal",
        )
        self.example = example


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty, or holds a usual mark for a missing value, such as N/A."""
    return isinstance(cell, str) and cell.lower() in _MISSING_MARKS


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number with one decimal mark or the other."""
    if not isinstance(cell, str):
        return True
    (pattern,) = _patterns([cell])
    return any(math.isfinite(_sign(pattern, mark)) for mark in _SYNTAX)


def read_numbers(cells: Sequence[Cell], mark: DecimalMark) -> Floats:
    """Each cell's number: NaN for a missing value, and `NOT_A_NUMBER` for any other text."""
    texts = _texts(cells)
    if len(texts) == len(cells):
        return _read_texts(texts, mark)
    mixed = np.array(cells, dtype=object)
    mixed[[isinstance(cell, str) for cell in cells]] = _read_texts(texts, mark)
    return mixed.astype(np.float64)


def find_decimal_mark(columns: Iterable[Sequence[Cell]], separator: str | None) -> DecimalMark:
    """The decimal mark of the first number that can be read in one way only.

    If there is none, 1,234 raises `AmbiguousDecimalMark`. So does 1.234, except in a file whose
    `separator` is a comma: where the comma is the decimal mark, files are not saved so.
    """
    with_comma = with_point = None
    for cells in columns:
        texts = _texts(cells)
        if "." not in (joined := "".join(texts)) and "," not in joined:
            continue
        for pattern, text in dict(zip(_patterns(texts), texts, strict=True)).items():
            as_point, as_comma = (math.isfinite(_sign(pattern, mark)) for mark in _SYNTAX)
            if as_point != as_comma:
                return "point" if as_point else "comma"
            if as_point and "," in text:
                with_comma = with_comma or text
            elif as_point and "." in text and separator != ",":
                with_point = with_point or text
    if example := with_comma or with_point:
        raise AmbiguousDecimalMark(example)
    return "point"


def _texts(cells: Sequence[Cell]) -> Sequence[str]:
    """The cells that are text. In a text file all are, which `join` finds out quickest."""
    try:
        "".join(texts := cast(Sequence[str], cells))
    except TypeError:
        return [cell for cell in cells if isinstance(cell, str)]
    return texts


def _as_lines(texts: Sequence[str]) -> bytes:
    """A line for each text, in UTF-8, with the digits and signs of other scripts made ASCII."""
    joined = "\n".join(texts)
    if joined.count("\n") >= len(texts):
        joined = "\n".join(text.replace("\n", "\\") for text in texts)
    if not joined.isascii():
        for character in set(joined):
            if character.isdecimal() and not character.isascii():
                joined = joined.replace(character, str(int(character)))
            elif character in _OTHER_SIGNS:
                joined = joined.replace(character, _OTHER_SIGNS[character])
    return joined.encode()


def _patterns(texts: Sequence[str]) -> list[bytes]:
    """Each text's pattern: -12.50 has -11.10."""
    return _as_lines(texts).translate(_TO_PATTERN).split(b"\n") if texts else []


def _sign(pattern: bytes, mark: str) -> float:
    """1 or -1 for a number's pattern, NaN for a missing value's, else `NOT_A_NUMBER`."""
    return _sign_of_short(pattern, mark) if len(pattern) <= _LONGEST_NUMBER else NOT_A_NUMBER


@lru_cache(maxsize=2**15)
def _sign_of_short(pattern: bytes, mark: str) -> float:
    text = pattern.decode()
    if b"0" not in pattern and b"1" not in pattern:
        return math.nan if is_missing(text) else NOT_A_NUMBER
    if not _SYNTAX[mark].fullmatch(text):
        text = _DECORATION.sub("", text).strip()
        if negative := _ACCOUNTING_MINUS.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        text = text.replace("- ", "-")
        if not _SYNTAX[mark].fullmatch(text):
            return NOT_A_NUMBER
    return -1.0 if text.startswith("-") else 1.0


def _read_texts(texts: Sequence[str], mark: DecimalMark) -> Floats:
    """As `read_numbers`: each pattern gives a sign, and the valid texts their magnitudes."""
    patterns = _patterns(texts)
    signs = {pattern: _sign(pattern, mark) for pattern in set(patterns)}
    if set(signs.values()) == {1.0}:  # the usual column of prices
        return _magnitudes(texts, mark)
    numbers = np.fromiter(map(signs.__getitem__, patterns), np.float64, len(patterns))
    is_valid = np.isfinite(numbers)
    if is_valid.any():
        numbers[is_valid] *= _magnitudes(list(compress(texts, is_valid.tolist())), mark)
    numbers[np.isinf(numbers)] = NOT_A_NUMBER
    return numbers


def _magnitudes(texts: Sequence[str], mark: DecimalMark) -> Floats:
    """The absolute values of texts that are known to be numbers.

    A percent sign becomes an exponent, so that 4.25% gives the very same bits as 0.0425.
    """
    lines = _as_lines(texts).lower().replace(b"eur", b"")
    for negative_exponent, stand_in in ((b"e-", b"~"), (b"%", b"~2"), (b"bp", b"~4")):
        lines = lines.replace(negative_exponent, stand_in)  # every other minus sign is deleted
    kept = b"0123456789e~\n" + (b"." if mark == "point" else b",")
    lines = lines.translate(None, bytes(range(256)).translate(None, kept))
    lines = lines.replace(b",", b".").replace(b"~", b"e-")
    return np.fromstring(lines, sep="\n")
