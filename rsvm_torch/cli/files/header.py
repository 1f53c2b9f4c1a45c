"""Find the table in a file by the name of one column: its sheet, and its header row."""

from collections.abc import Sequence
from contextlib import suppress
from statistics import median_low
from typing import NamedTuple

from rsvm_torch.classifier.tables.cells import unescaped
from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.classifier.tables.spelling import tidy
from rsvm_torch.classifier.tables.table import default_name, find_columns
from rsvm_torch.cli.files.bounds import extent, table_area
from rsvm_torch.cli.files.sheet import Sheet

MOST_TITLE_ROWS = 100


class Header(NamedTuple):
    """Where a column's name was found, and what had to be assumed."""

    sheet: Sheet
    row: int
    column: int
    notes: tuple[str, ...] = ()

    def n_filled(self) -> int:
        """How many cells below it are filled."""
        below = range(self.row + 1, len(self.sheet.rows))
        return sum(1 for i in below if self.sheet.cell(i, self.column).strip())


def find_table(file: str, sheets: Sequence[Sheet], name: str) -> Header:
    """Of the sheets with a column ``name``, the visible one in which that is fullest.

    For a field, such as ``annotation.label``, it is the header of the column that holds it.
    """
    sheets = _by_size(file, sheets)
    parts = name.split(".")
    for n_parts in range(len(parts), 0, -1):
        headers = [
            own for sheet in sheets if (own := find_header(sheet, ".".join(parts[:n_parts])))
        ]
        if headers:
            break
    else:
        raise _no_such_column(file, sheets[0], name)
    best, *others = sorted(headers, key=lambda own: (own.sheet.is_hidden, -own.n_filled()))
    notes = []
    if best.sheet.is_hidden and len(sheets) > 1:
        notes.append(f"The sheet is hidden, but no visible one has a column {name!r}.")
    if others:
        titles = [header.sheet.title for header in others]
        notes.append(f"The sheets {titles} have that column too. Choose one with --sheet.")
    return best._replace(notes=tuple(notes))


def find_any_table(file: str, sheets: Sequence[Sheet], names: Sequence[str]) -> Header:
    """The table with one of these columns, or else the first. It may have a single column."""
    for name in names:
        with suppress(TableError):
            return find_table(file, sheets, name)
    sheet = min(sheets, key=_size_order)
    filled = [i for i, row in enumerate(sheet.rows) if extent(row)]
    if not filled:
        raise TableError(f"{file} has no rows.")
    row = (_full_rows(sheet) or filled)[0]
    return Header(sheet, row, next(j for j, cell in enumerate(sheet.rows[row]) if cell.strip()))


def find_header(sheet: Sheet, name: str) -> Header | None:
    """The first likely header row with a column of this ``name``, and the fullest such column."""
    for i in _full_rows(sheet):
        names = [unescaped(cell).strip() for cell in sheet.rows[i]]
        if tidy(name) in map(tidy, names):
            found = [Header(sheet, i, j) for j in find_columns(names, name)]
            header = max(found, key=Header.n_filled)
            merged = (area.bottom for area in sheet.merged if area.contains(i, header.column))
            return header._replace(row=min(next(merged, i), len(sheet.rows) - 1))
    return None


def numbered_header(file: str, sheets: Sequence[Sheet], name: str, witness: str) -> Header:
    """A new row that names the columns by their numbers.

    A sheet with the column ``witness`` was given that row when it was written, and keeps it.
    """
    sheet = _by_size(file, sheets)[0]
    if sheet.has_keys:
        raise TableError(f"{sheet.name} names its columns itself. Leave out --no-header.")
    earlier = find_header(sheet, witness)
    width = max(map(extent, sheet.rows), default=0)
    names = sheet.rows[earlier.row] if earlier else [default_name(j) for j in range(width)]
    found = find_columns(names, name)
    if not found:
        raise TableError(
            f"{sheet.name} has no column {name!r}. With --no-header, give --label the column's "
            f"number, from 1 to {width}, or its letter."
        )
    if earlier:
        return Header(sheet, earlier.row, found[0])

    first = next(i for i, row in enumerate(sheet.rows) if extent(row))
    if first == 0:
        sheet = sheet.with_top_row()
    row = max(first - 1, 0)
    area = table_area(sheet, row, found[0], ())
    cells = dict(enumerate(names[area.left : area.right + 1], area.left))
    return Header(sheet.with_cells({row: cells}), row, found[0])


def require_unique(sheet: Sheet, header: int, name: str, n_columns: int) -> None:
    """Raise if several columns have this ``name``."""
    if n_columns > 1:
        raise TableError(
            f"{sheet.name}, {sheet.where(header)}: {n_columns} columns are named {name!r}. "
            "Rename all but one."
        )


def _by_size(file: str, sheets: Sequence[Sheet]) -> list[Sheet]:
    if len(sheets) == 1 and not _full_rows(sheets[0]):
        raise _no_rows(file)
    return sorted(sheets, key=_size_order)


def _size_order(sheet: Sheet) -> tuple[bool, int]:
    """The visible ones first, and of those the longest."""
    return sheet.is_hidden, -sum(map(any, sheet.rows))


def _no_rows(file: str) -> TableError:
    return TableError(f"{file} has no rows with a label and another column.")


def _no_such_column(file: str, sheet: Sheet, name: str) -> TableError:
    top = _full_rows(sheet)
    if not top:
        return _no_rows(file)
    names = [cell.strip()[:30] for cell in sheet.rows[top[0]] if cell.strip()][:40]
    if sheet.has_keys:
        found = f"It has {names}. Name a field within one of them as in --label annotation.label."
    else:
        of_sheet = f" of sheet {sheet.title!r}" if sheet.title else ""
        found = (
            f"{sheet.where(top[0]).capitalize()}{of_sheet} has {names}. If that is not a header, "
            "pass --no-header and the column's number."
        )
    return TableError(" ".join([f"{file} has no column {name!r}.", found, *sheet.notes]))


def _full_rows(sheet: Sheet) -> list[int]:
    """The first rows that could be a header, the likeliest first.

    That is the header of an Excel table, and then any row as wide as the table before any title.
    """
    if sheet.has_keys:
        return [0] if sheet.rows[0] and len(sheet.rows) > 1 else []
    declared = [table.area.top for table in sheet.tables if table.area.top < len(sheet.rows)]
    extents = {
        i: extent(row)
        for i, row in enumerate(sheet.rows[:MOST_TITLE_ROWS])
        if sum(1 for cell in row if cell.strip()) > 1
    }
    usual = median_low(extents.values()) if extents else 0
    undeclared = sorted(extents, key=lambda i: extents[i] < usual)
    return declared + undeclared
