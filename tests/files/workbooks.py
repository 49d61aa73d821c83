"""Workbooks written from their XML, so that a test can make any that a program might."""

import io
import zipfile

import openpyxl

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = "http://schemas.openxmlformats.org/package/2006/relationships"


def saved(**sheets):
    """A workbook as openpyxl saves it, from each sheet's rows."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


def text_cell(text):
    return f'<c t="inlineStr"><is><t>{text}</t></is></c>'


def number_cell(number):
    return f"<c><v>{number}</v></c>"


def row_of(*cells):
    return f"<row>{''.join(cells)}</row>"


PRICES = row_of(text_cell("Date"), text_cell("A")) + "".join(
    row_of(text_cell(f"2021-03-{day:02}"), number_cell(100 + day)) for day in range(1, 4)
)


def _links(*links):
    lines = (f'<Relationship Id="{t}" Type="{LINKS}/{t}" Target="{to}"/>' for t, to in links)
    return f'<Relationships xmlns="{_PACKAGE}">{"".join(lines)}</Relationships>'


def from_xml(
    rows=PRICES,
    *,
    strings="",
    styles="",
    settings="",
    prolog="",
    sheets=1,
    other_parts=None,
    compression=zipfile.ZIP_DEFLATED,
):
    """Every one of the `sheets` has the same `rows`."""
    listed = "".join(f'<sheet name="S{i}" r:id="worksheet"/>' for i in range(sheets))
    parts = {
        "_rels/.rels": _links(("officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": (
            f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}">{settings}<sheets>{listed}</sheets>'
            f"</workbook>"
        ),
        "xl/_rels/workbook.xml.rels": _links(
            ("worksheet", "/xl/sheet.xml"), ("sharedStrings", "text.xml"), ("styles", "styles.xml")
        ),
        "xl/sheet.xml": (
            f'{prolog}<worksheet xmlns="{MAIN}"><sheetData>{rows}</sheetData></worksheet>'
        ),
        "xl/text.xml": f'<sst xmlns="{MAIN}">{strings}</sst>',
        "xl/styles.xml": f'<styleSheet xmlns="{MAIN}">{styles}</styleSheet>',
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression, compresslevel=1) as archive:
        for name, text in (parts | (other_parts or {})).items():
            archive.writestr(name, text)
    return file.getvalue()
