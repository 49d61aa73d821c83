"""Prices with either decimal mark, thousands separators, currency signs and gaps."""

import math
import re
from collections.abc import Iterable

from mcrisk.schema.errors import Refusal

_GAP_MARKS = ("", ".", "..", "-", "--", "–", "—", "?", "\\n")
_GAP_WORDS = ("na", "n/a", "n.a.", "nd", "nan", "null", "none", "#n/a", "#na", "#n/a n/a")
_GAPS = frozenset(_GAP_MARKS + _GAP_WORDS)
_DECORATION = re.compile(
    r"^'|[$€£¥₹]|^(?:USD|EUR|GBP|CHF|JPY)|(?:USD|EUR|GBP|CHF|JPY)$|(?<=\d)[\s'’](?=\d{3})"
)
_PATTERNS = {
    name: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"
    )
    for name, mark, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}


def is_gap(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in _GAPS


def read_number(cell: object, decimal: str) -> float | None:
    """NaN for a gap, and None for what is no number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    if not _PATTERNS[decimal].fullmatch(cell):
        if is_gap(cell):
            return math.nan
        cell = _DECORATION.sub("", cell).strip().replace("−", "-")
        cell = re.sub(r"^\((.*)\)$|^([^-].*)-$", r"-\1\2", cell).replace("- ", "-")
        if not _PATTERNS[decimal].fullmatch(cell):
            return None
    plain = cell.replace(",", "") if decimal == "point" else cell.replace(".", "").replace(",", ".")
    number = float(plain)
    return number if math.isfinite(number) else None


def decimal_mark(cells: Iterable[object]) -> str:
    """By the first number that reads one way only.

    If all read both ways, 1,234 is refused, and so is 1.234 where it stands beside such as 987.
    """
    doubtful = dotted = None
    has_hundreds = False
    for cell in cells:
        if isinstance(cell, str) and not is_gap(cell):
            point, comma = read_number(cell, "point"), read_number(cell, "comma")
            if (point is None) != (comma is None):
                return "comma" if point is None else "point"
            doubtful = doubtful or (cell if point != comma and "," in cell else None)
            dotted = dotted or (cell if point != comma else None)
            has_hundreds |= len(cell) == 3 and cell.isdigit()
    if doubtful := doubtful or (dotted if has_hundreds else None):
        message = f"the mark in {doubtful[:40]!r} may part decimals or thousands"
        raise Refusal(f"{message}; give decimal=comma or point", "decimal")
    return "point"
