"""A new workbook that holds values alone. Its cells are spelled as those of an edited one.

XlsxWriter would round a number's last digit.
"""

import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

from rsvm_torch.classifier.tables.cells import Number, Timestamp
from rsvm_torch.cli.files.formats.xlsx.grid import Element, new_cell, spelled

SCHEMAS = "http://schemas.openxmlformats.org"
MAIN = f"{SCHEMAS}/spreadsheetml/2006/main"
RELATIONSHIP = f"{SCHEMAS}/officeDocument/2006/relationships"
CONTENT_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
MOST_TITLE_CHARACTERS = 31
COLUMN_WIDTH = 20  # characters: enough for a date with its time
DAY_ZERO = datetime(1899, 12, 30)
FIRST_DATE = datetime(1900, 3, 1)  # spreadsheets disagree about earlier ones
DATE_STYLE = "1"
TIME_STYLE = "2"
STYLES = (
    f'<styleSheet xmlns="{MAIN}"><numFmts count="2">'
    '<numFmt numFmtId="164" formatCode="yyyy\\-mm\\-dd"/>'
    '<numFmt numFmtId="165" formatCode="yyyy\\-mm\\-dd\\ hh:mm:ss"/></numFmts>'
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border/></borders>'
    '<cellStyleXfs count="1"><xf/></cellStyleXfs><cellXfs count="3"><xf xfId="0"/>'
    '<xf xfId="0" numFmtId="164" applyNumberFormat="1"/>'
    '<xf xfId="0" numFmtId="165" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
    "</styleSheet>"
)


def write_workbook(
    file: BinaryIO, name: str, sheets: Mapping[str, list[list[str]]], hidden: set[str]
) -> None:
    """Write ``sheets``, which are rows by title. ``name`` is their source, for messages."""
    kinds = {f"worksheets/sheet{n}.xml": "worksheet" for n in range(1, len(sheets) + 1)}
    sheet_parts = list(kinds)
    kinds["styles.xml"] = "styles"
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", _content_types(kinds))
        archive.writestr("_rels/.rels", _relationships({"xl/workbook.xml": "officeDocument"}))
        archive.writestr("xl/workbook.xml", _workbook(list(sheets), hidden))
        archive.writestr("xl/_rels/workbook.xml.rels", _relationships(kinds))
        archive.writestr("xl/styles.xml", STYLES)
        for part, rows in zip(sheet_parts, sheets.values(), strict=True):
            with archive.open(f"xl/{part}", "w") as xml:
                xml.writelines(_worksheet(name, rows))


def _content_types(kinds: Mapping[str, str]) -> str:
    overrides = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{CONTENT_TYPE}.{kind}+xml"/>'
        for part, kind in {"workbook.xml": "sheet.main", **kinds}.items()
    )
    return (
        f'<Types xmlns="{SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f"{overrides}</Types>"
    )


def _relationships(kinds: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{n}" Type="{RELATIONSHIP}/{kind}" Target="{part}"/>'
        for n, (part, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _workbook(titles: list[str], hidden: set[str]) -> str:
    sheets = []
    for n, title in enumerate(titles, 1):
        state = "hidden" if title in hidden else "visible"
        if len(title) > MOST_TITLE_CHARACTERS:  # ods allows longer ones
            title = f"{n} {title}"[:MOST_TITLE_CHARACTERS]
        sheets.append(
            f'<sheet name={quoteattr(title)} sheetId="{n}" state="{state}" r:id="rId{n}"/>'
        )
    namespaces = f'xmlns="{MAIN}" xmlns:r="{RELATIONSHIP}"'
    active = next((n for n, title in enumerate(titles) if title not in hidden), 0)
    view = f'<bookViews><workbookView firstSheet="{active}" activeTab="{active}"/></bookViews>'
    return f"<workbook {namespaces}>{view}<sheets>{''.join(sheets)}</sheets></workbook>"


def _worksheet(name: str, rows: list[list[str]]) -> Iterator[bytes]:
    yield f'<worksheet xmlns="{MAIN}">'.encode()
    yield f'<sheetFormatPr defaultColWidth="{COLUMN_WIDTH}" defaultRowHeight="15"/>'.encode()
    yield b"<sheetData>"
    for i, row in enumerate(rows):
        cells = (new_cell(name, i, j, *_styled(cell)) for j, cell in enumerate(row) if cell)
        content = b"".join(spelled(b"c", cell) for cell in cells)
        yield spelled(b"row", Element(b' r="%d"' % (i + 1), content))
    yield b"</sheetData></worksheet>"


def _styled(cell: str) -> tuple[str, str]:
    """A date is a count of days with a style. One that xlsx cannot hold stays text."""
    if isinstance(cell, Timestamp):
        moment = datetime.fromisoformat(cell)
        if moment.tzinfo is None and moment >= FIRST_DATE:
            days = (moment - DAY_ZERO) / timedelta(days=1)
            return Number(days), TIME_STYLE if ":" in cell else DATE_STYLE
    return cell, ""
