"""What calamine does not tell of an OpenDocument spreadsheet, or not before it is in memory."""

import io
from collections.abc import Iterator

from lxml import etree

from rsvm_torch.cli.files.formats.xlsx.archive import Archive
from rsvm_torch.cli.files.sheet import Area

CONTENT = "content.xml"
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def filled_shapes(archive: Archive) -> Iterator[tuple[str, int, int]]:
    """Each sheet's title, and the rows and columns that its filled cells span from ``A1`` on."""
    tags = f"{TABLE}table", f"{TABLE}table-row"
    content = io.BytesIO(archive.parts[CONTENT])
    i = n_rows = n_columns = 0
    for _, element in etree.iterparse(content, tag=tags, resolve_entities=False):
        if element.tag == tags[0]:
            yield element.get(f"{TABLE}name"), n_rows, n_columns
            i = n_rows = n_columns = 0
            continue
        i += _count(element, "rows-repeated")
        j = 0
        for cell in element:
            j += _count(cell, "columns-repeated")
            if len(cell) or cell.get(VALUE_TYPE):
                n_rows = i
                n_columns = max(n_columns, j)
        element.clear()


def merged_areas(archive: Archive, title: str) -> Iterator[Area]:
    """calamine knows the merged cells of Excel's formats alone."""
    if b"-spanned" not in archive.parts[CONTENT]:
        return

    tables = archive.tree(CONTENT).iter(f"{TABLE}table")
    table = {table.get(f"{TABLE}name"): table for table in tables}[title]
    i = 0
    for row in table.iter(f"{TABLE}table-row"):
        j = 0
        for cell in row:
            bottom = i + _count(cell, "rows-spanned") - 1
            right = j + _count(cell, "columns-spanned") - 1
            if (bottom, right) != (i, j):
                yield Area(i, j, bottom, right)
            j += _count(cell, "columns-repeated")
        i += _count(row, "rows-repeated")


def _count(element: etree._Element, what: str) -> int:
    return int(element.get(f"{TABLE}number-{what}", 1))
