"""Writes tables as CSV, or as one XLSX workbook. A user's text stays text in a spreadsheet."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.sax.saxutils import escape

from mcrisk.tables.table import ResultTable

WORKBOOK_MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
"""A spreadsheet that opens a CSV file takes text that starts so for a formula."""
_ERROR_COLUMNS = ("std_error", "ci_low", "ci_high")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What a workbook writes as an escape: a control character, or text that looks like an escape."""

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_PART_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>'


def plain_rows(table: ResultTable) -> Iterator[list[Any]]:
    """The header, then each row, in text and numbers.

    An estimate takes four columns: its value, its standard error and the ends of its interval.
    """
    columns = table.columns
    estimated = {name for row in table.rows for name, cell in row.items() if isinstance(cell, dict)}
    header = []
    for name in columns:
        prefix = "" if name == "value" else f"{name}_"
        header += [name, *(prefix + part for part in _ERROR_COLUMNS if name in estimated)]
    yield header
    no_errors = [None] * len(_ERROR_COLUMNS)
    for row in table.rows:
        cells = []
        for name in columns:
            if isinstance(cell := row.get(name), dict):
                cells += [cell["value"], cell["std_error"], *cell["ci"]]
            else:
                cells += [cell, *no_errors] if name in estimated else [cell]
        yield cells


def as_csv(table: ResultTable) -> bytes:
    """UTF-8, with a byte-order mark if it is not all ASCII: Excel needs one to read it rightly.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """
    file = io.StringIO()
    csv.writer(file).writerows(
        [f"'{c}" if isinstance(c, str) and c.startswith(_FORMULA_STARTS) else c for c in row]
        for row in plain_rows(table)
    )
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def as_workbook(tables: Sequence[ResultTable]) -> bytes:
    """A sheet for each table, with numbers as numbers, and text as text whatever it looks like.

    The XML is written here since openpyxl would take over ten seconds for 100,000 trades.
    """
    numbers = range(1, len(tables) + 1)
    sheets = "".join(
        f'<sheet name="{table.name}" sheetId="{n}" r:id="rId{n}"/>'
        for n, table in zip(numbers, tables, strict=True)
    )
    sheet_types = "".join(
        f'<Override PartName="/xl/worksheets/sheet{n}.xml" '
        f'ContentType="{_PART_TYPE}.worksheet+xml"/>'
        for n in numbers
    )
    parts = {
        "[Content_Types].xml": (
            f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
            f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
            f'<Override PartName="/xl/workbook.xml" ContentType="{_PART_TYPE}.sheet.main+xml"/>'
            f"{sheet_types}</Types>"
        ),
        "_rels/.rels": _relationships("officeDocument", ["xl/workbook.xml"]),
        "xl/workbook.xml": (
            f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}"><sheets>{sheets}</sheets></workbook>'
        ),
        "xl/_rels/workbook.xml.rels": _relationships(
            "worksheet", [f"worksheets/sheet{n}.xml" for n in numbers]
        ),
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in parts.items():
            archive.writestr(name, _DECLARATION + text)
        for n, table in zip(numbers, tables, strict=True):
            part = archive.open(f"xl/worksheets/sheet{n}.xml", "w")
            with io.TextIOWrapper(part, "utf-8", newline="") as sheet:
                sheet.writelines(_sheet_xml(table))
    return file.getvalue()


def _relationships(link_type: str, targets: Iterable[str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{n}" Type="{_LINKS}/{link_type}" Target="{target}"/>'
        for n, target in enumerate(targets, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet_xml(table: ResultTable) -> Iterator[str]:
    yield f'{_DECLARATION}<worksheet xmlns="{_MAIN}"><sheetFormatPr defaultColWidth="20" '
    yield 'defaultRowHeight="15"/><sheetData>'
    for line, row in enumerate(plain_rows(table), 1):
        yield f'<row r="{line}">{"".join(map(_cell_xml, row))}</row>'
    yield "</sheetData></worksheet>"


def _cell_xml(cell: Any) -> str:
    """A number, or an inline string, which a spreadsheet never takes for anything else."""
    if cell is None:
        return "<c/>"
    if type(cell) in (float, int):
        return f"<c><v>{cell!r}</v></c>"
    text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(str(cell)))
    return f'<c t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
