"""A worksheet that is edited within its archive. Parts that need not change are copied."""

import re
from typing import BinaryIO, Self

from lxml import etree

from rsvm_torch.classifier.tables.cells import EmptyFormula, is_plain_text
from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.cli.files.formats.xlsx import ranges, references
from rsvm_torch.cli.files.formats.xlsx.archive import (
    LAST_ROW,
    Archive,
    parse,
    parse_area,
    serialize,
)
from rsvm_torch.cli.files.formats.xlsx.grid import FORMULA, TYPE, VALUE, Grid, new_cell
from rsvm_torch.cli.files.sheet import Area, Edit, ExcelTable, Sheet, column_letters

SUFFIXES = {  # by the content type of the workbook's main part
    b"sheet.macroEnabled.main": ".xlsm",
    b"template.macroEnabled.main": ".xltm",
    b"spreadsheetml.template.main": ".xltx",
}
ERROR = re.compile(rb"""t\s*=\s*["']e["']""")
POINTING_PARTS = re.compile(r"xl/(charts|pivotcache|drawings)/|xl/comments|.*\.vml")
RANGES = (
    "*[not(contains('dimension sheetViews autoFilter sortState', local-name()))]"
    "/descendant-or-self::*[@ref or @sqref or local-name() = 'sqref']"
)


class Worksheet(Sheet):
    """The values of one worksheet of an xlsx file, with the ``archive`` that they came from."""

    is_typed = True

    def __init__(self, name: str, rows: list[list[str]], archive: Archive, title: str) -> None:
        super().__init__(name, rows)
        self.archive = archive
        self.position, self.part = archive.find_sheet(title)
        self.grid = Grid(name, archive.parts[self.part])
        self.shift = 0
        types = archive.parts.get("[content_types].xml", b"")
        self.suffix = next((SUFFIXES[kind] for kind in SUFFIXES if kind in types), ".xlsx")

        self.table_parts = list(archive.related(self.part, "table").values())
        for root in map(archive.tree, self.table_parts):
            n_totals = int(root.get("totalsRowCount", 0))
            self.tables.append(ExcelTable(parse_area(root.attrib["ref"]), n_totals))
        frame = parse(self.grid.frame)
        for own_filter in frame.iterfind("{*}autoFilter[@ref]"):
            self.filter = parse_area(own_filter.get("ref"))
        if any(lock.get("sheet") in ("1", "true") for lock in frame.iterfind("{*}sheetProtection")):
            self.notes.append("The sheet is protected. Unprotect it to type into the new columns.")
        self.spills = list(map(parse_area, self.grid.array_ranges()))
        self._read_formulas_and_errors()

    def keeps_format(self, suffix: str) -> bool:
        return suffix == self.suffix

    def may_come_from_csv(self, header: str) -> bool:
        """Not if that header is spelled as this package writes it."""
        return new_cell(self.name, 0, 0, header).content not in self.archive.parts[self.part]

    def with_top_row(self) -> Self:
        """Only a workbook in which nothing refers to a cell can have its rows moved."""
        if self.tables or self.filter or self._has_references():
            raise TableError(
                f"{self.name} has no room for a header, and formulas, charts or ranges may refer "
                "to its rows. Insert an empty row above the table."
            )
        sheet = super().with_top_row()
        sheet.shift += 1
        return sheet

    def can_drop(self, edit: Edit) -> bool:
        """Columns can go if nothing refers to those that move, and rows if nothing else moves."""
        if not (edit.dropped_columns or edit.dropped_rows):
            return True
        is_filled_by_query = any(
            self.archive.related(own, "queryTable") for own in self.table_parts
        )
        if is_filled_by_query or (edit.dropped_columns and self._refers_to_moved(edit)):
            return False
        if not edit.dropped_rows:
            return True
        own = {*edit.columns, *edit.dropped_columns}
        below = self.rows[min(edit.dropped_rows) :]
        has_neighbours = any(cell and j not in own for row in below for j, cell in enumerate(row))
        needs_header = edit.area.top in edit.dropped_rows and bool(self.tables or self.filter)
        has_other_tables = any(not table.area.overlaps(edit.area) for table in self.tables)
        return not (has_neighbours or needs_header or has_other_tables or self._refers_below(edit))

    def write(self, file: BinaryIO, edit: Edit) -> None:
        if edit.dropped_columns or edit.dropped_rows:
            return self.archive.write(file, self._shrunken(edit))
        changed = {self.part: self._edited_sheet(edit)}
        for part, table in zip(self.table_parts, self.tables, strict=True):
            if table.area.overlaps(edit.area):
                changed |= self._edited_table(part, table.area, edit)
        workbook = self.archive.tree(self.archive.workbook)
        if ranges.widen_filter_name(workbook, self.position, edit.area):
            changed[self.archive.workbook] = serialize(workbook)
        self.archive.write(file, changed)

    def may_have_formulas(self) -> bool:
        parts = self.archive.parts
        has_pivots = any(name.startswith("xl/pivotcache/") for name in parts)
        return has_pivots or any(
            FORMULA.search(parts[own]) for own in parts if own.endswith(".xml")
        )

    def _has_references(self) -> bool:
        """Whether anything but an Excel table or a filter may refer to a cell."""
        archive = self.archive
        sheets = archive.related(archive.workbook, "worksheet").values()
        names = archive.tree(archive.workbook).iterfind("{*}definedNames/*")
        return bool(
            parse(self.grid.frame).xpath(RANGES)
            or any(name.get("name") != ranges.FILTER_NAME for name in names)
            or any(POINTING_PARTS.match(part) for part in archive.parts)
            or any(FORMULA.search(archive.parts.get(part, b"")) for part in sheets)
        )

    def _refers_to_moved(self, edit: Edit) -> bool:
        """A formula on the dropped columns would break, as would anything on those beyond them."""
        first = min(edit.dropped_columns)
        last = max([*edit.columns, *edit.dropped_columns])
        areas = list(references.of_formulas(self.archive, self.title))
        if max(edit.columns) > first:
            areas += self._ranges()
        names = [self.cell(edit.area.top, j) for j in edit.dropped_columns]
        cuts = (first <= own.left <= last or first <= own.right < last for own in areas)
        return any(cuts) or references.names_columns(self.archive, names)

    def _refers_below(self, edit: Edit) -> bool:
        """To the first dropped row, or to one that moves up. A whole column stays what it is."""
        first = min(edit.dropped_rows)
        areas = [*references.of_formulas(self.archive, self.title), *self._ranges()]
        moves_formulas = any(
            FORMULA.search(row.content) for i, row in self.grid.rows() if i >= first
        )
        return moves_formulas or any(first <= own.bottom < LAST_ROW for own in areas)

    def _ranges(self) -> list[Area]:
        elements = parse(self.grid.frame).xpath(RANGES)
        return list(references.of_ranges(self.archive, self.part, elements))

    def _shrunken(self, edit: Edit) -> dict[str, bytes]:
        """The parts that change when rows and columns are dropped."""
        frame = parse(self.grid.frame)
        workbook = self.archive.tree(self.archive.workbook)
        trees = {part: self.archive.tree(part) for part in self.table_parts}
        shrinking = edit.area, edit.dropped_columns, len(edit.dropped_rows)
        lost_criteria = [ranges.shrink(root, *shrinking) for root in (frame, *trees.values())]
        if ranges.remove_filter_name(workbook, self.position):
            trees[self.archive.workbook] = workbook
        rows = self.grid.shrunken(edit, shows_all=any(lost_criteria))
        changed = {part: serialize(root) for part, root in trees.items()}
        return changed | {self.part: self.grid.whole(serialize(frame), rows)}

    def _read_formulas_and_errors(self) -> None:
        """calamine shows an error, and a formula without a value, as an empty cell."""
        unsaved = []
        for i, row in self.grid.rows():
            if not (FORMULA.search(row.content) or ERROR.search(row.content)):
                continue
            for j, cell in self.grid.cells(row).items():
                if self.cell(i, j) or not cell.content:
                    continue
                value = VALUE.search(cell.content)
                if value and cell.find(TYPE) == "e":
                    self._set(i, j, value[1].decode())
                elif FORMULA.search(cell.content):
                    self._set(i, j, EmptyFormula())
                    if cell.find(TYPE) not in ("str", "s", "inlineStr"):  # empty text is a value
                        unsaved.append(f"{column_letters(j)}{i + 1}")
        self.lines = range(1, len(self.rows) + 1)
        if unsaved:
            self.notes.append(
                f"{len(unsaved)} formulas, such as that in {unsaved[0]}, have no saved value and "
                "count as missing. To get their values, open the file in a spreadsheet and save it."
            )

    def _set(self, i: int, j: int, cell: str) -> None:
        if i > LAST_ROW:
            raise ValueError(f"it has a row {i + 1}")
        self.rows += [[] for _ in range(i + 1 - len(self.rows))]
        self.rows[i] += [""] * (j + 1 - len(self.rows[i]))
        self.rows[i][j] = cell

    def _edited_sheet(self, edit: Edit) -> bytes:
        header = edit.area.top
        frame = parse(self.grid.frame)
        ranges.widen_filters(frame, edit.area)
        ranges.cover_cells(frame, edit.area._replace(right=max(edit.columns)), self.shift)
        names = edit.cells.get(header, {})
        new = [j for j in names if not any(self.cell(i, j) for i in [header, *edit.rows])]
        for j in new:
            ranges.show_column(frame, j, names[j])
        rows = self.grid.edited(edit.cells, header, new, self.shift)
        return self.grid.whole(serialize(frame), rows)

    def _edited_table(self, part: str, area: Area, edit: Edit) -> dict[str, bytes]:
        """The parts that change when an Excel table takes in the new columns and names."""
        header = edit.area.top
        new_names = edit.cells.get(header, {})
        if area.top > header + 1 or any(
            other.area.left > area.right and other.area.overlaps(edit.area) for other in self.tables
        ):
            return {}  # another table of the sheet is the edited one
        root = self.archive.tree(part)
        before = serialize(root)
        columns = root.findall("{*}tableColumns/{*}tableColumn")
        for j, column in enumerate(columns, area.left):
            if j in new_names and area.top == header:
                column.set("name", ranges.column_name(new_names[j]))
        joining = range(area.right + 1, edit.area.right + 1)
        names = [new_names.get(j, self.cell(header, j)) for j in joining]
        self._require_column_names(names, columns)
        query_part = next(iter(self.archive.related(part, "queryTable").values()), None)
        query = self.archive.tree(query_part) if query_part else None
        ranges.widen_table(root, names, query)
        changed = {part: serialize(root)} if serialize(root) != before else {}
        if query_part and names:
            changed[query_part] = serialize(query)
        return changed

    def _require_column_names(self, names: list[str], columns: list[etree._Element]) -> None:
        """Excel calls a file damaged unless the headers of a table are different texts."""
        taken = {column.get("name", "").casefold() for column in columns}
        for name in names:
            if not name or not is_plain_text(name) or name.casefold() in taken:
                raise TableError(
                    f"{self.name}: the column {name!r} beside the Excel table cannot join it. "
                    "Give it a text as its name that no other column has."
                )
            taken.add(name.casefold())
