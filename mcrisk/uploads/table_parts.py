"""What the tables of markets and books share: units in titles, and messages about rows."""

import re
from collections.abc import Sequence

from mcrisk.files.names import name_key
from mcrisk.files.table import Cell, cell_text, quoted
from mcrisk.schema.errors import Refusal

TOO_MANY_CELLS = "has more cells than the header; put quotes around any cell that has a {!r}"
"""The usual cause is 1,000,000 in a file whose separator is the comma."""

_UNIT = re.compile(r"[\s_(\[]*(?:in\s+)?(%|(?<![a-z])(?:bps?|percent|pct))[\s)\]]*$", re.IGNORECASE)
_TOTAL = re.compile(r"(grand|sub)?totals?|sum")
_LONGEST_TITLE = 100
"""In characters. No field's name is as long, so the rest need not be searched."""
_LISTED = 20
"""Lines or columns that one message names."""


def title_and_unit(title: Cell) -> tuple[str, str]:
    """A column's title, and its unit if that is "%" or "bp", as in "Fixed rate (%)"."""
    text = cell_text(title)[:_LONGEST_TITLE]
    if unit := _UNIT.search(text):
        return text[: unit.start()], "bp" if unit[1].lower().startswith("bp") else "%"
    return text, ""


def with_unit(cells: Sequence[Cell], title: Cell) -> Sequence[Cell]:
    """A column's cells, with the unit of its title after each bare number.

    A workbook's number is refused there: the cell that shows 4.25 may hold 4.25 or 0.0425.
    """
    name, unit = title_and_unit(title)
    if not unit:
        return cells
    if any(isinstance(cell, float) for cell in cells):
        raise Refusal(
            f"the numbers under {quoted(title)} may or may not be in {unit}; make them decimals "
            f"or percent cells, and call the column {name!r}"
        )
    return [f"{cell}{unit}" if cell_text(cell)[-1:].isdigit() else cell for cell in cells]


def is_total(label: Cell) -> bool:
    """Whether a cell labels a row of totals."""
    return _TOTAL.fullmatch(name_key(label)) is not None


def listed(items: Sequence[object]) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more


def column_name(title: Cell, index: int) -> str:
    """A column as a message names it."""
    return quoted(title) if title != "" else f"number {index + 1}"


def ignored_columns_warning(names: Sequence[str]) -> list[str]:
    """One warning, or none if there are no such columns."""
    return [f"These columns were ignored: {listed(names)}."] if names else []


def skipped_lines_warning(lines: Sequence[int], what: str) -> list[str]:
    """One warning, or none if there are no such lines."""
    return [f"These lines hold no {what}, and were left out: {listed(lines)}."] if lines else []
