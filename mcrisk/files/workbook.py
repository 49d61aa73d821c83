"""The rows of an XLSX workbook's sheets (ECMA-376, part 1, chapter 18).

openpyxl loads every string, style and empty cell before a limit can be checked, and takes several
times as long over a cell. So the sheets are read here, and it supplies only the number formats.
"""

import html
import math
import posixpath
import re
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache, lru_cache

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string

from mcrisk.files import limits
from mcrisk.files.dates import SPREADSHEET_EPOCH
from mcrisk.files.table import UNSAVED_FORMULA, Cell, NumberedRow, Row, require_column
from mcrisk.files.xml_archive import XmlArchive, attributes

_EPOCH_1904 = date(1904, 1, 1)
"""Day 0 in workbooks from old Macs."""
_LAST_DAY_NUMBER = 2_950_000
"""Near the year 9999, past which there are no dates."""
_FORMAT_CHARACTERS = 255
"""The longest number format that a spreadsheet allows."""

_ROW = re.compile(r"""<row\b(?:[^<>]*?\sr=["'](\d++))?[^<>]*+(?<!/)>""")
"""A row's start tag, and its number if it has one."""
_CELL = re.compile(
    r"""<c\b (?:\ r="([A-Z]++)\d++")?        # the column's letters, where they usually stand
        ([^<>/]*+)                           # the other attributes
        (?: />
          | > (?:<f\b[^<>]*+>(?:[^<]*+</f>)?)? <v>([^<]++)</v></c>        # the usual: one value
          | > <is><t>([^<]++)</t></is></c>                                # or one plain text
          | > ((?:[^<]++|<(?!/?c\b))*+)                                   # any other content
        )""",
    re.VERBOSE,
)
_VALUE = re.compile(r"<v\b[^<>]*+>([^<]++)</v")
_SHARED_STRING = re.compile(r"<si\b[^<>]*+>(?:<t>([^<]++)</t></si>|((?:[^<]++|<(?!/?si\b))*+))")
_TEXT_RUN = re.compile(r"<t\b[^<>]*+>([^<]++)</t")
_ESCAPE = re.compile("_x(00[0-7][0-9A-Fa-f])_")
"""How a control character is written, such as _x000D_."""


class Workbook:
    """An open workbook. A formula's cell holds the value that was saved with it."""

    def __init__(self, content: bytes) -> None:
        self._archive = XmlArchive(content)
        self._epoch = SPREADSHEET_EPOCH
        self._characters = 0
        self._cell_type = lru_cache(maxsize=2**10)(self._read_cell_type)
        self.sheets: dict[str, str] = {}
        """The part that holds each sheet, by its title."""
        (main,) = self._related("")["officeDocument"].values()
        related = self._related(main)
        self._read_sheet_list(main, related.get("worksheet", {}))
        self._strings: list[str] = []
        self._date_styles: set[str] = set()
        if parts := related.get("sharedStrings"):
            self._strings = self._shared_strings(parts.popitem()[1])
        if parts := related.get("styles"):
            self._date_styles = self._styles_of_dates(parts.popitem()[1])

    def rows(self, sheet: str) -> Iterator[NumberedRow]:
        """The sheet's rows that hold something."""
        line = 0
        for piece in self._archive.pieces(self.sheets[sheet], "row", until="sheetData"):
            parts = _ROW.split(piece)
            for number, content in zip(parts[1::2], parts[2::2], strict=True):
                line = int(number) if number else line + 1
                if "</c" in content and (row := self._row(content)):
                    yield line, row

    def _related(self, part: str) -> dict[str, dict[str, str]]:
        """The parts that this one refers to, by their type and then by the reference's id."""
        folder, name = posixpath.split(part)
        found: dict[str, dict[str, str]] = {}
        tags = self._archive.tags(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationships")
        links = (attributes(text) for tag, text in tags if tag == "Relationship")
        for count, link in enumerate(links, 1):
            limits.require_within(count, limits.PARTS, "parts", "save the one sheet as CSV")
            target = posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/")
            if target in self._archive:
                found.setdefault(posixpath.basename(link["Type"]), {})[link["Id"]] = target
        return found

    def _read_sheet_list(self, main: str, worksheets: dict[str, str]) -> None:
        """Find the sheets' titles and parts, and the day from which dates are counted."""
        count = 0
        for tag, text in self._archive.tags(main, until="sheets"):
            if tag == "workbookPr" and attributes(text).get("date1904") in ("1", "true"):
                self._epoch = _EPOCH_1904
            elif tag == "sheet":
                sheet, count = attributes(text), count + 1
                advice = "save the one sheet as a workbook of its own"
                limits.require_within(count, limits.SHEETS, "sheets", advice)
                if sheet["id"] in worksheets:  # else it is a chart
                    self.sheets[sheet["name"]] = worksheets[sheet["id"]]

    def _shared_strings(self, part: str) -> list[str]:
        """The workbook's table of texts, to which cells refer by position."""
        strings, characters = [], 0
        for piece in self._archive.pieces(part, "si", until="sst"):
            found = [
                _cleaned(plain or _runs(rich)) for plain, rich in _SHARED_STRING.findall(piece)
            ]
            characters += sum(map(len, found))
            _require_characters(characters)
            strings += found
        return strings

    def _styles_of_dates(self, part: str) -> set[str]:
        """The indices of the cell styles that show a number as a date."""
        formats = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        styles: list[str] = []
        for tag, text in self._archive.tags(part, until="cellXfs"):
            if tag == "numFmt":
                fields = attributes(text)
                formats[fields["numFmtId"]] = fields.get("formatCode", "")[:_FORMAT_CHARACTERS]
            elif tag == "cellXfs":
                styles.clear()  # those so far were named styles, which cells do not refer to
            elif tag == "xf":
                styles.append(attributes(text).get("numFmtId", "0"))
            if len(styles) > limits.STYLES or len(formats) > limits.STYLES:
                raise limits.over_limit(limits.STYLES, "styles", "save it as CSV")
        of_dates = {number for number in set(styles) if is_date_format(formats.get(number))}
        return {str(index) for index, number in enumerate(styles) if number in of_dates}

    def _read_cell_type(self, text: str) -> tuple[str, str]:
        """From a cell's attributes: its type, with "date" for a number that is shown as one, and
        its column's letters if they are among these attributes."""
        fields = attributes(text)
        cell_type = fields.get("t", "n")
        is_date = cell_type == "n" and fields.get("s", "0") in self._date_styles
        return "date" if is_date else cell_type, fields.get("r", "").rstrip("0123456789")

    def _row(self, content: str) -> Row:
        """Most of a workbook's time is spent here, so the usual cells take no further call."""
        row: Row = []
        value: Cell
        column, read_type = -1, self._cell_type
        for letters, rest, saved, plain, other in _CELL.findall(content):
            cell_type, late_letters = read_type(rest)
            letters = letters or late_letters
            column = _column_index(letters) if letters else column + 1
            if other and (found := _VALUE.search(other)):
                saved = found[1].strip()
            if saved and cell_type == "n":
                value = float(saved)
                if not math.isfinite(value):
                    value = "#NUM!"
            elif saved and cell_type == "date":
                value = _date_cell(self._epoch, saved)
            else:
                value = _cleaned(plain) if plain else self._text(cell_type, saved, other)
                if not value:
                    continue
                self._characters += len(value)
            if column != len(row):
                if column < len(row):
                    raise ValueError("the cells of a row are out of order")
                require_column(column)
                row += [""] * (column - len(row))
            row.append(value)
        _require_characters(self._characters)
        return row

    def _text(self, cell_type: str, saved: str, other: str) -> str:
        """A cell that holds no number, from the groups of `_CELL`."""
        if saved and cell_type == "s":
            return self._strings[int(saved)]
        if saved and cell_type == "b":
            return "FALSE" if saved == "0" else "TRUE"
        if text := saved or (other and _runs(other)):
            return _cleaned(text)
        return UNSAVED_FORMULA if "<f" in other and cell_type != "str" else ""


def _require_characters(count: int) -> None:
    if count > limits.WORKBOOK_CHARACTERS:
        advice = "delete the columns of long text"
        raise limits.over_limit(limits.WORKBOOK_CHARACTERS, "characters of text", advice)


def _runs(content: str) -> str:
    """Text that is in runs of different fonts, without the phonetic reading that may follow."""
    return "".join(_TEXT_RUN.findall(content.partition("<rPh")[0]))


def _cleaned(text: str) -> str:
    """XML text as a cell."""
    if "&" in text:
        text = html.unescape(text)
    if "_x" in text:
        text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    if len(text) > limits.CELL_CHARACTERS:
        raise limits.over_limit(limits.CELL_CHARACTERS, "characters in a cell", "shorten it")
    return text.strip()


@cache
def _column_index(letters: str) -> int:
    return column_index_from_string(letters) - 1


@lru_cache(maxsize=2**14)
def _date_cell(epoch: date, saved: str) -> Cell:
    """A day number as an ISO date. A time of day, which is below 1, stays a number."""
    number = float(saved)
    if 1 <= number < _LAST_DAY_NUMBER:
        return (epoch + timedelta(int(number))).isoformat()
    return number if math.isfinite(number) else "#NUM!"
