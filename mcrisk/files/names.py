"""Matches the titles and keywords that people type with the names that a program knows."""

import unicodedata

from mcrisk.files.table import Cell, cell_text

_LONGEST_NAME = 100
"""In characters. No known name is as long, so the rest of a cell need not be looked at."""


def name_key(cell: Cell) -> str:
    """Only the letters and digits, in lower case: "Fixed Rate" and "fixed_rate" have one key."""
    text = unicodedata.normalize("NFKC", cell_text(cell)[:_LONGEST_NAME])
    return "".join(filter(str.isalnum, text.casefold()))


def plain_text(cell: Cell) -> str:
    """A cell as an id or a name. Accents and no-break spaces come out as they are typed."""
    text = cell_text(cell)
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")
