"""A workbook comes back with new cells, and all else as it was."""

import re
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import workbooks
import xlwt
from workbooks import HEADER, ROWS, SHEET, make, parts, rewrite

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.files.formats import default_suffix, read_sheets

OUT = Path("out.xlsx")
TABLE = "xl/tables/table1.xml"
TEXTS = [[str(cell) for cell in row] for row in [HEADER, *ROWS]]


def changed_parts(source, target=OUT):
    before = parts(source)
    after = parts(target)
    assert list(after) == list(before)
    return {name for name in before if after[name] != before[name]}


def test_only_the_worksheet_changes_and_its_cells_keep_their_bytes(append):
    features = [workbooks.chart, workbooks.picture, workbooks.annotations, workbooks.formulas]
    source = make("t.xlsx", *features, workbooks.merged_labels)
    workbooks.add_pivot_table(source)
    append(source, OUT)
    assert changed_parts(source) == {SHEET}
    before = parts(source)[SHEET]
    after = parts(OUT)[SHEET]
    assert re.sub(rb'<c r="D.*?</c>', b"", after[after.index(b"<sheetData>") :]) == re.sub(
        rb' spans=".*?"', b"", before[before.index(b"<sheetData>") :]
    )
    assert b'<dimension ref="A1:D31"/>' in after


def test_a_table_takes_in_the_column_above_its_totals(append):
    source = make("t.xlsx", workbooks.table_with_totals)
    order = b'<sortState ref="A2:C31"><sortCondition ref="B2:B31"/></sortState>'
    rewrite(source, b"(?=<tableColumns)", order, TABLE)
    append(source, OUT, ["x"] * 30)
    table = openpyxl.load_workbook(OUT).active.tables["Table1"]
    assert (table.ref, table.autoFilter.ref, table.sortState.ref) == ("A1:D32", "A1:D31", "A2:D31")
    assert table.sortState.sortCondition[0].ref == "B2:B31"
    assert [(c.id, c.name) for c in table.tableColumns] == list(enumerate([*HEADER, "new"], 1))
    assert changed_parts(source) == {SHEET, TABLE}


def test_a_query_lists_the_new_column_of_its_table(append):
    source = make("t.xlsx", workbooks.table_with_totals)
    fields = "".join(f'<queryTableField id="{n}" tableColumnId="{n}"/>' for n in (1, 2, 3))
    query = (
        f'<queryTable xmlns="{workbooks.MAIN}"><queryTableRefresh nextId="4">'
        f'<queryTableFields count="3">{fields}</queryTableFields></queryTableRefresh></queryTable>'
    )
    link = workbooks.relationships("queryTable", "../query.xml")
    extra = {"xl/query.xml": query, "xl/tables/_rels/table1.xml.rels": link}
    workbooks.save_parts(source, parts(source) | extra)
    append(source, OUT, ["x"] * 30)
    after = parts(OUT)
    assert b'nextId="5" unboundColumnsRight="1"' in after["xl/query.xml"]
    assert b'<queryTableField id="4" dataBound="0" tableColumnId="4"/>' in after["xl/query.xml"]
    assert b'queryTableFieldId="4"' in after[TABLE]


def test_a_filter_and_its_name_take_in_the_column(append):
    source = make("t.xlsx", workbooks.sheet_filter)
    append(source, OUT)
    assert openpyxl.load_workbook(OUT).active.auto_filter.ref == "A1:D31"
    assert b">data!$A$1:$D$31<" in parts(OUT)["xl/workbook.xml"]


def test_a_new_column_is_shown_with_the_style_of_the_header(append):
    def hide_the_rest(book, sheet):
        sheet.set_column("D:XFD", None, None, {"hidden": True})
        sheet.write("C1", "queue", book.add_format({"bold": True}))

    append(make("t.xlsx", hide_the_rest), OUT)
    sheet = openpyxl.load_workbook(OUT).active
    assert sheet["D1"].font.bold
    spans = [(span.min, span.max, span.hidden) for span in sheet.column_dimensions.values()]
    assert spans == [(4, 4, False), (5, 16384, True)]


def with_prefix(source):
    rewrite(source, rb"<(/?)(?=[a-z])", rb"<\1x:")
    rewrite(source, b'xmlns="', b'xmlns:x="')


def strict(source):
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    contents = parts(source)
    for name, content in contents.items():
        contents[name] = re.sub(usual, rb"http://purl.oclc.org/ooxml/\1", content)
    workbooks.save_parts(source, contents)


SPELLINGS = {
    "prefix": with_prefix,
    "strict": strict,
    "no references": lambda source: rewrite(source, rb' r="\w+"', b""),
    "single quotes": lambda source: rewrite(source, b'"', b"'"),
    "indented": lambda source: rewrite(source, b"(?=<row|<c |</row)", b"\n  "),
    "wrong dimension": lambda source: rewrite(
        source, b'dimension ref="A1:C31"', b'dimension ref="A1"'
    ),
    "absolute links": lambda source: rewrite(
        source, b'Target="', b'Target="/xl/', "xl/_rels/workbook.xml.rels"
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_way_to_spell_a_worksheet_is_edited(spelling, append):
    source = make("t.xlsx", workbooks.sheet_filter)
    SPELLINGS[spelling](source)
    sheet = append(source, OUT)
    assert sheet.rows == [[*TEXTS[0], "new"], *([*row, "x"] for row in TEXTS[1:])]
    assert str(sheet.filter) == "A1:D31"


def test_macros_are_kept_and_never_put_into_xlsx(append):
    Path("macros.bin").write_bytes(b"macros")
    source = make("t.xlsm", lambda book, sheet: book.add_vba_project("macros.bin"))
    append(source, Path("out.xlsm"))
    assert changed_parts(source, "out.xlsm") == {SHEET}
    with pytest.raises(TableError, match=r"End the name in \.xlsm"):
        append(source, OUT)


@pytest.mark.parametrize(("kind", "n_notes"), [(b' t="str"', 0), (b"", 1)])
def test_only_a_formula_without_a_saved_value_gets_a_note(kind, n_notes):
    source = make("t.xlsx", lambda book, sheet: sheet.write_formula("D2", '=""'))
    rewrite(source, rb'<c r="D2">.*?</c>', b'<c r="D2"%b><f>""</f><v></v></c>' % kind)
    sheet = read_sheets(source)[0]
    assert len(sheet.notes) == n_notes
    assert sheet.first_taken(range(31), range(3, 5)) == "D2"


def test_an_error_is_read_as_it_is_shown():
    source = make("t.xlsx", lambda book, sheet: sheet.write_formula("B2", "=1/0", None, "#DIV/0!"))
    assert read_sheets(source)[0].cell(1, 1) == "#DIV/0!"


def save_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for j, name in enumerate(["day", "n", "queue"]):
        sheet.write(0, j, name)
    for i in (1, 2):
        sheet.write(i, 0, date(2024, 1, i), xlwt.easyxf(num_format_str="yyyy-mm-dd"))
        sheet.write(i, 1, i / 2)
    sheet.write_merge(1, 2, 2, 2, "a")
    book.add_sheet("notes").write(0, 0, "mine")
    book.save(path)


def save_ods(path):
    frame = pd.DataFrame({"day": [date(2024, 1, 1), date(2024, 1, 2)], "n": [0.5, 1]})
    with pd.ExcelWriter(path, engine="odf") as book:
        frame.assign(queue=["a", None]).to_excel(book, sheet_name="data", index=False)
        pd.DataFrame(columns=["mine"]).to_excel(book, sheet_name="notes", index=False)
    rewrite(path, b'(?=office:string-value="a")', b'table:number-rows-spanned="2" ', "content.xml")


@pytest.mark.parametrize(("name", "save"), [("t.xls", save_xls), ("t.ods", save_ods)])
def test_older_formats_are_read_and_written_as_xlsx(name, save, append):
    source = Path(name)
    save(source)
    assert default_suffix(read_sheets(source)[0], source) == ".xlsx"
    append(source, OUT)
    book = openpyxl.load_workbook(OUT)
    assert list(book["data"].values)[1:] == [
        (datetime(2024, 1, 1), 0.5, "a", "x"),
        (datetime(2024, 1, 2), 1, "a", "x"),
    ]
    assert book["notes"]["A1"].value == "mine"


def test_a_file_is_read_by_its_content():
    source = make("t.xlsx").rename("t.xls")
    assert default_suffix(read_sheets(source)[0], source) == ".xlsx"
    source.write_text("a\tb\n1\t2\n")
    with pytest.raises(TableError, match="not a workbook, despite its ending"):
        read_sheets(source)
