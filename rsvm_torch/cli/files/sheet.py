"""A grid of cells, and the changes to make to it."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import cache
from typing import BinaryIO, NamedTuple, Self, TypeVar

from rsvm_torch.classifier.tables.cells import EmptyFormula
from rsvm_torch.classifier.tables.limits import require_shape

Item = TypeVar("Item")


class Area(NamedTuple):
    """A rectangle of cells. Rows and columns count from 0, and both ends are included."""

    top: int
    left: int
    bottom: int
    right: int

    def contains(self, i: int, j: int) -> bool:
        return self.top <= i <= self.bottom and self.left <= j <= self.right

    def overlaps(self, other: "Area") -> bool:
        shares_rows = self.top <= other.bottom and other.top <= self.bottom
        return shares_rows and self.left <= other.right and other.left <= self.right

    def __str__(self) -> str:
        first = f"{column_letters(self.left)}{self.top + 1}"
        return f"{first}:{column_letters(self.right)}{self.bottom + 1}"


class ExcelTable(NamedTuple):
    """A range that a worksheet declares as a table."""

    area: Area  # with its header and its totals
    n_totals: int  # rows


class Edit(NamedTuple):
    """New cells for a table in a sheet.

    Attributes:
        area: what must be sorted as one afterwards. Its top row is the header.
        rows: the rows that hold the table's records.
        columns: the table's columns, old and new.
        cells: what to set, by row and then by column.
        like: for a column that should have the type of another, that other column.
        decimal: the decimal mark of the sheet's numbers, if its cells show it.
        dropped_rows: to take out, once the cells are set.
        dropped_columns: to take out of the header and the records.
        keeps_types: whether a column with new cells keeps its type, if that can hold them.
        is_guarded: whether delimited text escapes the cells that a spreadsheet would run.
        class_names: by column, new names for its numbers, in a format that has those.
    """

    area: Area
    rows: Sequence[int]
    columns: Sequence[int]
    cells: Mapping[int, Mapping[int, str]]
    like: Mapping[int, int]
    decimal: str | None = None
    dropped_rows: Set[int] = frozenset()
    dropped_columns: Set[int] = frozenset()
    keeps_types: bool = False
    is_guarded: bool = True
    class_names: Mapping[int, Sequence[str]] = {}

    def remaining(self, rows: Iterable[list[Item]]) -> Iterator[tuple[int, list[Item]]]:
        """Each of a sheet's ``rows`` that is not dropped, with its index and its other cells."""
        for i, row in enumerate(rows):
            if self.dropped_columns and self.area.top <= i <= self.area.bottom:
                row = [cell for j, cell in enumerate(row) if j not in self.dropped_columns]
            if i not in self.dropped_rows:
                yield i, row


class Sheet:
    """Rows of cells. A subclass also knows how to write them back into the file they came from.

    Nothing changes a sheet once its reader has returned it. The methods ``with_...`` make copies.

    Attributes:
        name: how a message names it.
        rows: each as long as it is in the file.
        lines: the line, or row, of the file on which each of them begins.
        notes: what the reader had to assume.
        decimal: the decimal mark of numbers that are written as text.
        suggested_decimal: the mark that the file's form suggests, if any.
        unit: what a message calls an entry of ``lines``.
        is_delimited: whether separators in lines of text set the cells apart.
        is_typed: whether the file tells numbers from text.
        has_keys: whether the first row holds a file's keys, and is not a row of that file.
        omits_empty: whether the format may leave out a column that no row fills.
        title: a worksheet's name in its workbook; otherwise empty.
        is_hidden: whether a spreadsheet hides this worksheet.
        book: the worksheets that were read with this one, itself included.
        merged: the merged cells. The first column of each has its value in every row.
        tables: the Excel tables.
        spills: the ranges that array formulas fill.
        filter: the range of the worksheet's own filter.
        class_names: by column, what the file says that the numbers 0, 1 and so on stand for.
        categorical: the columns that the file declares to be categories.
        changes: the cells that differ from the file's, by row and then by column.
    """

    unit = "row"
    is_delimited = False
    is_typed = False
    has_keys = False
    omits_empty = False

    def __init__(
        self, name: str, rows: list[list[str]], lines: Sequence[int] | None = None
    ) -> None:
        self.name = name
        self.rows = rows
        self.lines = range(1, len(rows) + 1) if lines is None else lines
        self.notes: list[str] = []
        self.decimal = "."
        self.suggested_decimal: str | None = None
        self.title = ""
        self.is_hidden = False
        self.book: list[Sheet] = [self]
        self.merged: list[Area] = []
        self.tables: list[ExcelTable] = []
        self.spills: list[Area] = []
        self.filter: Area | None = None
        self.class_names: Mapping[int, tuple[str, ...]] = {}
        self.categorical: Set[int] = frozenset()
        self.changes: Mapping[int, Mapping[int, str]] = {}

    @property
    def reserved(self) -> list[Area]:
        """The ranges that are taken, even where their cells are empty."""
        return [*self.merged, *self.spills, *(table.area for table in self.tables)]

    def keeps_format(self, suffix: str) -> bool:
        """Whether ``write`` makes a file that may have this ending."""
        return False

    def write(self, file: BinaryIO, edit: Edit) -> None:
        """Write the file that this came from, with only the ``edit`` changed."""
        raise NotImplementedError

    def can_drop(self, edit: Edit) -> bool:
        """Whether ``write`` can take out the rows and columns that the ``edit`` drops."""
        return True

    def may_have_formulas(self) -> bool:
        """Whether its file may have any, or charts or pivot tables."""
        return bool(self.title)

    def may_come_from_csv(self, header: str) -> bool:
        """Whether a spreadsheet may have saved this from a CSV file that had such a column."""
        return bool(self.title)

    def cell(self, i: int, j: int) -> str:
        """A cell, which is empty if it lies beyond the file's."""
        return self.rows[i][j] if i < len(self.rows) and j < len(self.rows[i]) else ""

    def where(self, i: int) -> str:
        """A row as a message names it, such as "line 7"."""
        return f"{self.unit} {self.lines[i]}"

    def with_top_row(self) -> Self:
        """A copy with every row moved down by one, to make room for a header."""
        sheet = copy.copy(self)
        sheet.rows = [[], *self.rows]
        sheet.lines = [0, *self.lines]
        sheet.merged = [
            area._replace(top=area.top + 1, bottom=area.bottom + 1) for area in self.merged
        ]
        return sheet

    def with_cells(self, cells: Mapping[int, Mapping[int, str]]) -> Self:
        """A copy with these cells, which are then written too."""
        sheet = copy.copy(self)
        sheet.rows = self.edited_rows(cells)
        changed = self.changes.keys() | cells.keys()
        sheet.changes = {i: {**self.changes.get(i, {}), **cells.get(i, {})} for i in changed}
        return sheet

    def with_decimal(self, decimal: str) -> Self:
        sheet = copy.copy(self)
        sheet.decimal = decimal
        return sheet

    def first_taken(self, rows: Sequence[int], columns: range) -> str | None:
        """The name of a cell among these that is not free to be written, such as "E2"."""
        bounds = Area(rows[0], columns[0], rows[-1], columns[-1])
        areas = [area for area in self.reserved if area.overlaps(bounds)]
        for i in rows:
            for j in columns:
                cell = self.cell(i, j)
                is_filled = cell.strip() or isinstance(cell, EmptyFormula)
                if is_filled or any(area.contains(i, j) for area in areas):
                    return f"{column_letters(j)}{i + 1}"
        return None

    def edited_rows(self, changes: Mapping[int, Mapping[int, str]]) -> list[list[str]]:
        """A copy of the rows, with these cells."""
        rows = [list(row) for row in self.rows]
        for i, cells in changes.items():
            row = rows[i]
            row += [""] * (max(cells) + 1 - len(row))
            for j, cell in cells.items():
                row[j] = cell
        return rows


@cache
def column_letters(j: int) -> str:
    """A spreadsheet's name for column ``j``: A for 0, and AA for 26."""
    rest, last = divmod(j, 26)
    return (column_letters(rest - 1) if rest else "") + chr(ord("A") + last)


def bounded(name: str, rows: Iterable[list[str]]) -> list[list[str]]:
    """The rows, unless they pass a limit."""
    kept = []
    n_cells = 0
    n_filled = 0
    for row in rows:
        n_cells += len(row) or 1
        n_filled += any(row)
        require_shape(name, n_filled, len(row), n_cells)
        kept.append(row)
    return kept
