"""The rows and cells of a worksheet's XML.

They are scanned as bytes. A tree of them would take a kilobyte for each cell, and bytes that are
only copied cannot change.
"""

import re
from bisect import bisect
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple
from xml.sax.saxutils import escape

from rsvm_torch.classifier.tables.cells import Boolean, Number, fits_a_spreadsheet
from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.classifier.tables.table import column_index
from rsvm_torch.cli.files.sheet import Edit, column_letters

MOST_CHARACTERS = 32_767  # of a cell, in Excel
SHEET_DATA = re.compile(rb"<([\w.-]+:|)sheetData\b[^>]*?(/?)>")
ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'](\d+)""")
COLUMN_LETTERS = re.compile(rb"""\sr\s*=\s*["']\$?([A-Za-z]{1,3})""")
REFERENCE = re.compile(rb"""(\sr\s*=\s*["'][$A-Za-z]*)\d+""")
PLACE = re.compile(rb"""\sr\s*=\s*["'][^"']*["']""")
STYLE = re.compile(rb"""\ss\s*=\s*["'](\d+)""")
TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)""")
SPANS = re.compile(rb"""\sspans\s*=\s*["'][^"']*["']""")
HIDDEN = re.compile(rb"""\shidden\s*=\s*["'][^"']*["']""")
FORMULA = re.compile(rb"<(?:[\w.-]+:)?f[\s/>]")
ARRAY_FORMULA = re.compile(rb"""<(?:[\w.-]+:)?f\s[^>]*?\bt\s*=\s*["']array["'][^>]*""")
RANGE = re.compile(rb"""\sref\s*=\s*["']([$A-Za-z\d]+:[$A-Za-z\d]+)""")
FILLED_CELL = re.compile(rb"""<(?:[\w.-]+:)?c\s[^>]*?\br="([A-Z]{1,3})(\d+)"[^>/]*><(?!/)""")
VALUE = re.compile(rb"<(?:[\w.-]+:)?v>([^<]+)")
# xlsx spells as _xHHHH_ what XML cannot hold, and the start of text that looks like that spelling.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


class Element(NamedTuple):
    """A row or a cell, as it is spelled."""

    attributes: bytes
    content: bytes

    def find(self, attribute: re.Pattern[bytes]) -> str:
        """The value of an attribute, or nothing."""
        match = attribute.search(self.attributes)
        return match[1].decode() if match else ""


class Grid:
    """A worksheet's XML, split into its rows and its ``frame``, which is everything else."""

    def __init__(self, name: str, xml: bytes) -> None:
        self.name = name
        opening = SHEET_DATA.search(xml)
        if opening is None:
            raise ValueError("a worksheet has no cells in UTF-8")
        self.prefix = opening[1]
        start = end = opening.end()
        rest = end
        if not opening[2]:
            end = xml.rindex(b"</%bsheetData" % self.prefix)
            rest = xml.index(b">", end) + 1
        self.data = memoryview(xml)[start:end]
        self.frame = xml[: opening.start()] + b"<%bsheetData/>" % self.prefix + xml[rest:]
        self._row = _element_pattern(self.prefix + b"row")
        self._cell = _element_pattern(self.prefix + b"c")

    def rows(self) -> Iterator[tuple[int, Element]]:
        """Each row with its index. One that states none follows the one before."""
        i = -1
        for match in self._row.finditer(self.data):
            row = Element(match[1], match[2] or b"")
            number = row.find(ROW_NUMBER)
            i = int(number) - 1 if number else i + 1
            yield i, row

    def cells(self, row: Element) -> dict[int, Element]:
        """A row's cells by column. One that states none follows the one before."""
        cells = {}
        j = -1
        for cell in map(Element._make, self._cell.findall(row.content)):
            letters = cell.find(COLUMN_LETTERS)
            j = column_index(letters) if letters else j + 1
            cells[j] = cell
        return cells

    def array_ranges(self) -> list[str]:
        """The references of the ranges that a formula fills or spills into."""
        found = (RANGE.search(formula) for formula in ARRAY_FORMULA.findall(self.data))
        return [match[1].decode() for match in found if match]

    def edited(
        self,
        changes: Mapping[int, Mapping[int, str]],
        header: int,
        new: Collection[int],
        shift: int,
    ) -> bytes:
        """The rows, moved down by ``shift`` and then with these cells set."""
        rows = {i + shift: self._moved(row, i + shift) if shift else row for i, row in self.rows()}
        self._set(rows, changes, header, new)
        return b"".join(spelled(self.prefix + b"row", rows.pop(i)) for i in sorted(rows))

    def shrunken(self, edit: Edit, shows_all: bool) -> bytes:
        """The rows with the ``edit``'s cells set, and without what it drops."""
        rows = dict(self.rows())
        self._set(rows, edit.cells, edit.area.top, ())
        dropped = sorted(edit.dropped_rows)
        kept = []
        for i in sorted(rows.keys() - edit.dropped_rows):
            row = rows.pop(i)
            if edit.area.top <= i <= edit.area.bottom:
                row = self._narrowed(row, i, edit)
                if shows_all:
                    row = row._replace(attributes=HIDDEN.sub(b"", row.attributes))
            kept.append(spelled(self.prefix + b"row", self._moved(row, i - bisect(dropped, i))))
        return b"".join(kept)

    def whole(self, frame: bytes, rows: bytes) -> bytes:
        """A worksheet's XML, from a ``frame`` and the ``rows`` that go into it."""
        before, after = SHEET_DATA.split(frame, maxsplit=1)[::3]
        return before + spelled(self.prefix + b"sheetData", Element(b"", rows)) + after

    def _set(
        self,
        rows: dict[int, Element],
        changes: Mapping[int, Mapping[int, str]],
        header: int,
        new: Collection[int],
    ) -> None:
        for i, cells in changes.items():
            row = rows.get(i, Element(b' r="%d"' % (i + 1), b""))
            rows[i] = self._with_cells(row, i, cells, new, is_header=i == header)

    def _narrowed(self, row: Element, i: int, edit: Edit) -> Element:
        """Without the dropped columns. The table's other ones close up, and all else stays."""
        dropped = sorted(edit.dropped_columns)
        cells = {}
        for j, cell in self.cells(row).items():
            if j not in dropped:
                new = j - bisect(dropped, j) if j <= max(edit.columns) else j
                reference = f' r="{column_letters(new)}{i + 1}"'.encode()
                cells[new] = cell._replace(attributes=reference + PLACE.sub(b"", cell.attributes))
        return self._holding(row, cells)

    def _moved(self, row: Element, i: int) -> Element:
        def renumbered(element: Element) -> Element:
            attributes = REFERENCE.sub(rb"\g<1>%d" % (i + 1), element.attributes)
            return element._replace(attributes=attributes)

        cells = {j: renumbered(cell) for j, cell in self.cells(row).items()}
        return renumbered(self._holding(row, cells))

    def _with_cells(
        self,
        row: Element,
        i: int,
        changes: Mapping[int, str],
        new: Collection[int],
        is_header: bool,
    ) -> Element:
        """A cell keeps its style, but in a ``new`` column, where it might show a score as a date.

        A new header takes the style of the header to its left.
        """
        cells = self.cells(row)
        for j, text in sorted(changes.items()):
            old = cells.get(j)
            if old and FORMULA.search(old.content):
                raise TableError(
                    f"{self.name}: the formula in {column_letters(j)}{i + 1} would be overwritten. "
                    "Move it to a column of its own."
                )
            model = None if j in new else old
            if is_header and not (old and old.content):
                model = cells.get(j - 1, old)
            if text or old:
                style = model.find(STYLE) if model else ""
                cells[j] = new_cell(self.name, i, j, text, style, self.prefix.decode())
        return self._holding(row, cells)

    def _holding(self, row: Element, cells: Mapping[int, Element]) -> Element:
        """``row`` with these cells, and without its optional hint of which columns they span."""
        content = b"".join(spelled(self.prefix + b"c", cells[j]) for j in sorted(cells))
        extensions = row.content.find(b"<%bextLst" % self.prefix, row.content.rfind(b"c>") + 1)
        if extensions >= 0:
            content += row.content[extensions:]
        return Element(SPANS.sub(b"", row.attributes), content)


def filled_shape(xml: bytes) -> tuple[int, int]:
    """The rows and the columns that a worksheet's filled cells span, from ``A1`` on."""
    n_rows = 0
    letters = {b"A"}
    for cell in FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        n_rows = max(n_rows, int(cell[2]))
    return n_rows, 1 + max(column_index(own.decode()) for own in letters)


def new_cell(name: str, i: int, j: int, cell: str, style: str = "", prefix: str = "") -> Element:
    """A cell of the sheet ``name``. Text is stored in the cell, and is never a formula."""
    reference = f"{column_letters(j)}{i + 1}"
    attributes = f' r="{reference}" s="{style}"' if style else f' r="{reference}"'
    if not cell:
        content = ""
    elif isinstance(cell, Number) and fits_a_spreadsheet(cell):
        content = f"<{prefix}v>{cell}</{prefix}v>"
    elif isinstance(cell, Boolean):
        attributes += ' t="b"'
        content = f"<{prefix}v>{int(cell == 'TRUE')}</{prefix}v>"
    elif len(cell) <= MOST_CHARACTERS:
        attributes += ' t="inlineStr"'
        text = f'<{prefix}t xml:space="preserve">{escape(encoded(cell))}</{prefix}t>'
        content = f"<{prefix}is>{text}</{prefix}is>"
    else:
        raise TableError(
            f"{name}: cell {reference} is too long for xlsx, whose limit is {MOST_CHARACTERS:,} "
            "characters. Write another format."
        )
    return Element(attributes.encode(), content.encode())


def encoded(text: str) -> str:
    """``text`` in the spelling of xlsx."""
    return UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def spelled(tag: bytes, element: Element) -> bytes:
    """The XML of an element."""
    if element.content:
        return b"<%b%b>%b</%b>" % (tag, element.attributes, element.content, tag)
    return b"<%b%b/>" % (tag, element.attributes)


def _element_pattern(tag: bytes) -> re.Pattern[bytes]:
    """Matches an element that does not nest. Its groups are the attributes and the content."""
    tag = re.escape(tag)
    closing = rb"/%b\s*>" % tag
    content = rb"(?:[^<]++|<(?!%b))*+" % closing
    return re.compile(
        rb"<%b(?=[\s/>])((?:[^>/]++|/(?!>))*+)(?:/>|>(%b)<%b)" % (tag, content, closing)
    )
