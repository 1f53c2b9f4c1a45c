"""Workbooks with the things that people put into them, and a look at their parts."""

import io
import re
import zipfile
from pathlib import Path

import pandas as pd
import xlsxwriter
from PIL import Image

WORDS = {"billing": "card was charged", "delivery": "parcel is late"}
HEADER = ["text", "amount", "queue"]
ROWS = [[f"my {WORDS[k]} case {i % 7}", i * 7 % 23, k] for i, k in enumerate([*WORDS] * 15)]
SHEET = "xl/worksheets/sheet1.xml"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINK = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
CONTENT = "application/vnd.openxmlformats-officedocument.spreadsheetml"


def as_text(name):
    """The cells of an xlsx or CSV file, by a reader that is not ours."""
    if name.endswith("xlsx"):
        return pd.read_excel(name, dtype=str, keep_default_na=False, engine="openpyxl")
    return pd.read_csv(name, dtype=str, keep_default_na=False)


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def save_parts(path, contents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def rewrite(path, pattern, replacement, part=SHEET):
    """Substitute within one part."""
    contents = parts(path)
    contents[part], n_matches = re.subn(pattern, replacement, contents[part])
    assert n_matches
    save_parts(path, contents)


def make(path, *features, rows=(HEADER, *ROWS)):
    """A workbook whose sheet "data" has ``rows``. Each feature is called with book and sheet."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("data")
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
        for feature in features:
            feature(book, sheet)
    return Path(path)


def chart(book, sheet):
    columns = book.add_chart({"type": "column"})
    columns.add_series({"values": "=data!$B$2:$B$31"})
    sheet.insert_chart("L2", columns)


def picture(book, sheet):
    file = io.BytesIO()
    Image.new("RGB", (8, 8), "red").save(file, "png")
    sheet.insert_image("L20", "red.png", {"image_data": file})


def annotations(book, sheet):
    sheet.write_comment("A2", "asked twice")
    sheet.data_validation("C2:C31", {"validate": "list", "source": list(WORDS)})
    sheet.conditional_format("B2:B31", {"type": "data_bar", "data_bar_2010": True})
    sheet.freeze_panes(1, 0)


def formulas(book, sheet):
    for i, row in enumerate(ROWS, 1):
        sheet.write_formula(i, 1, f"={row[1]}+0", None, row[1])
    total = sum(row[1] for row in ROWS)
    book.add_worksheet("sums").write_formula("A1", "=SUM(data!B2:B31)", None, total)


def table_with_totals(book, sheet):
    columns = [{"header": name} for name in HEADER]
    columns[1] |= {"total_function": "sum", "total_value": sum(row[1] for row in ROWS)}
    columns[2] |= {"total_string": "all"}
    sheet.add_table("A1:C32", {"columns": columns, "total_row": True})


def sheet_filter(book, sheet):
    sheet.autofilter("A1:C31")


def merged_labels(book, sheet):
    """The first four rows share the label of the first."""
    for i in range(2, 5):
        sheet.write_blank(i, 2, None, book.add_format())
    sheet.merge_range("C2:C5", ROWS[0][2], book.add_format())


def relationships(kind, target):
    return (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="rId1" Type="{LINK}/{kind}" Target="{target}"/></Relationships>'
    ).encode()


def add_pivot_table(path):
    """Put a sum of the amounts by queue on the second sheet. No library writes one."""
    contents = parts(path)
    cache = "pivotCache/pivotCacheDefinition1.xml"
    pivot = "pivotTables/pivotTable1.xml"
    contents[f"xl/{cache}"] = (
        f'<pivotCacheDefinition xmlns="{MAIN}" refreshOnLoad="1"><cacheSource type="worksheet">'
        '<worksheetSource ref="B1:C31" sheet="data"/></cacheSource><cacheFields count="2">'
        '<cacheField name="amount"><sharedItems containsNumber="1" containsString="0"/>'
        '</cacheField><cacheField name="queue"><sharedItems count="2"><s v="billing"/>'
        '<s v="delivery"/></sharedItems></cacheField></cacheFields></pivotCacheDefinition>'
    )
    contents[f"xl/{pivot}"] = (
        f'<pivotTableDefinition xmlns="{MAIN}" name="Sums" cacheId="1" dataCaption="Values">'
        '<location ref="A3:B6" firstHeaderRow="1" firstDataRow="1" firstDataCol="1"/>'
        '<pivotFields count="2"><pivotField dataField="1"/><pivotField axis="axisRow">'
        '<items count="3"><item x="0"/><item x="1"/><item t="default"/></items></pivotField>'
        '</pivotFields><rowFields count="1"><field x="1"/></rowFields><dataFields count="1">'
        '<dataField name="Sum" fld="0"/></dataFields></pivotTableDefinition>'
    )
    contents["xl/pivotTables/_rels/pivotTable1.xml.rels"] = relationships(
        "pivotCacheDefinition", f"../{cache}"
    )
    contents["xl/worksheets/_rels/sheet2.xml.rels"] = relationships("pivotTable", f"../{pivot}")
    save_parts(path, contents)
    link = f'<Relationship Id="rId99" Type="{LINK}/pivotCacheDefinition" Target="{cache}"/>'
    types = (
        f'<Override PartName="/xl/{cache}" ContentType="{CONTENT}.pivotCacheDefinition+xml"/>'
        f'<Override PartName="/xl/{pivot}" ContentType="{CONTENT}.pivotTable+xml"/>'
    )
    caches = '<pivotCaches><pivotCache cacheId="1" r:id="rId99"/></pivotCaches>'
    rewrite(path, b"(?=</Relationships>)", link.encode(), "xl/_rels/workbook.xml.rels")
    rewrite(path, b"(?=</Types>)", types.encode(), "[Content_Types].xml")
    rewrite(path, b"(?=</workbook>)", caches.encode(), "xl/workbook.xml")
