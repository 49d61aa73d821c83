"""From bytes to cells: separators, encodings, and the forms that a workbook may take."""

import codecs
import contextlib
import encodings.aliases
import random
from datetime import date, datetime

import pytest

from mcrisk.files import table
from mcrisk.files.options import FileOptions
from mcrisk.files.reader import read_table
from mcrisk.schema.errors import Refusal
from tests.files import workbooks
from tests.files.workbooks import from_xml, number_cell, row_of, saved, text_cell


def read(content, warnings=None, **options):
    warnings = [] if warnings is None else warnings
    return read_table(content, FileOptions(**options), lambda row: len(row) > 1, warnings)


def test_rows_and_columns_agree_across_blocks(monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_CELLS", 7)
    rows = [[f"{i}.{j}" for j in range(1 + i * i % 5)] for i in range(30)]
    found = read("\n\n".join(",".join(row) + ",," for row in rows).encode())
    assert found.head() == rows and found.lines == list(range(1, 60, 2))
    for column in range(found.width):
        assert found.column(column) == [table.cell_at(row, column) for row in rows]


def test_quotes_protect_separators_and_line_breaks():
    found = read(b'a, "b,\r\n""c"""\r\nd,e')
    assert (found.head(), found.lines) == ([["a", 'b,\n"c"'], ["d", "e"]], [1, 3])


def test_an_open_quote_does_not_swallow_the_rest_of_the_file():
    with pytest.raises(Refusal, match="line 2 opens a quote"):
        read(b'a,b\nc,"5 year\ne,f\n')


def test_a_byte_order_mark_overrules_a_wrong_encoding():
    warnings = []
    found = read("é,b".encode("utf-16"), warnings, encoding="cp1250")
    assert found.head() == [["é", "b"]] and "UTF-16" in warnings[0]


def test_no_encoding_gives_anything_but_text_or_a_refusal():
    names = {*encodings.aliases.aliases.values(), "punycode", "idna", "unicode_escape", "a\0", "é"}
    contents = [b"a,\\ud800,+2AA-", bytes(range(256)), codecs.BOM_UTF16_LE + b"\0\xd8a"]
    readable = 0
    for name in sorted(names):
        for content in contents:
            with contextlib.suppress(Refusal):
                "".join(read(content, encoding=name).column(0)).encode()
                readable += 1
    assert readable > len(names)


def test_a_workbook_gives_what_openpyxl_put_there():
    written = ["<a> & é", " b ", 1.5, None, -7, True, date(2027, 1, 15), datetime(1999, 1, 2, 18)]
    found = read(saved(Sheet=[[], written, ["=1+1", "#N/A"]]))
    assert found.row(0) == ["<a> & é", "b", 1.5, "", -7, "TRUE", "2027-01-15", "1999-01-02"]
    assert found.row(1) == ["=(a formula saved without its value)", "#N/A"]
    assert found.lines == [2, 3]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ('<c r="B1"><f>A1*2</f><v>4</v></c>', 4),
        ('<c r="B1"><f t="shared" si="0"/><v>4</v></c>', 4),
        ("<c t='n' r='B1'>\n <v> 4 </v>\n</c>", 4),
        ('<c t="str"><f>"a"&amp;"b"</f><v>a&amp;b</v></c>', "a&b"),
        ('<c t="str"><f>""</f><v></v></c>', ""),
        ('<c t="s"><v>1</v></c>', "rich text"),
        ('<c t="s"><v>2</v></c>', "a\rb"),
        ('<c t="inlineStr"><is><t xml:space="preserve"> &#233; </t></is></c>', "é"),
        ('<c t="inlineStr"><!-- <v>1</v> --><is><t><![CDATA[<b>]]></t></is></c>', "<b>"),
        ('<c s="1"><v>44941</v></c>', "2027-01-16"),
        ('<c s="2"><v>0.0425</v></c>', 0.0425),
        ('<c s="1"/>', ""),
    ],
)
def test_each_form_of_a_cell(cell, value):
    content = from_xml(
        row_of(text_cell("first"), cell, '<c r="D1"><v>9</v></c>'),
        strings=(
            '<si/><si><r><rPr><b/></rPr><t>rich</t></r><r><t xml:space="preserve"> text</t></r>'
            "<rPh><t>reading</t></rPh></si><si><t>a_x000D_b</t></si>"
        ),
        styles=(
            '<numFmts><numFmt numFmtId="164" formatCode="[>0]dd\\.mm\\.yy"/></numFmts>'
            '<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs>'
            '<cellXfs><xf/><xf numFmtId="164"><alignment/></xf><xf numFmtId="10"/></cellXfs>'
        ),
        settings='<workbookPr date1904="1"/>',
    )
    assert read(content).head() == [["first", value, "", 9]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_a_long_sheet_with_a_namespace_prefix_in_any_encoding(encoding):
    rows = "".join(row_of(text_cell("é"), number_cell(i)) for i in range(2000))
    body = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    body = body.replace("<", "<x:").replace("<x:/", "</x:")
    body = body.replace(">", f' xmlns:x="{workbooks.MAIN}">', 1)
    sheet = f'<?xml version="1.0" encoding="{encoding}"?>{body}'.encode(encoding)
    found = read(from_xml(other_parts={"xl/sheet.xml": sheet}))
    assert found.column(0) == ["é"] * 2000 and found.column(1) == list(range(2000))


def test_a_sheet_that_is_cut_short_is_refused():
    sheet = f"<worksheet><sheetData>{workbooks.PRICES}"
    with pytest.raises(Refusal, match="not a workbook that can be read"):
        read(from_xml(other_parts={"xl/sheet.xml": sheet}))


def test_a_damaged_workbook_is_refused_or_read_unchanged():
    whole, draws, refused = from_xml(), random.Random(1), 0
    for _ in range(500):
        damaged = bytearray(whole)
        damaged[draws.randrange(4, len(whole))] = draws.randrange(256)
        try:
            assert read(bytes(damaged)).head() == read(whole).head()
        except Refusal:
            refused += 1
    assert refused > 100
