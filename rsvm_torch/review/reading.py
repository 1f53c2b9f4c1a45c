"""Find the table in a file: its sheet, its header row and its column of labels."""

from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from rsvm_torch.review.added import SUGGESTED, require_unique
from rsvm_torch.review.bounds import extent
from rsvm_torch.review.table import Table, find_columns
from rsvm_torch.review.values import tidy
from rsvm_torch.tables import Sheet, TableError, default_name, read_sheets, unescaped

MOST_TITLE_ROWS = 100


class Header(NamedTuple):
    """Where a column's name was found."""

    sheet: Sheet
    row: int
    column: int

    def n_filled(self) -> int:
        """How many cells below it are filled."""
        below = range(self.row + 1, len(self.sheet.rows))
        return sum(1 for i in below if self.sheet.cell(i, self.column).strip())


def read_table(
    path: Path,
    label: str,
    encoding: str | None = None,
    sheet: str | None = None,
    no_header: bool = False,
) -> Table:
    """The table with the column ``label``. Of several sheets, the visible one with most labels."""
    sheets = read_sheets(path, encoding, title=sheet, expected=label)
    sheets = sorted(sheets, key=lambda own: (own.is_hidden, -_n_filled_rows(own)))
    if not _full_rows(sheets[0]) and len(sheets) == 1:
        raise TableError(f"{path} has no rows with a label and another column.")
    if no_header:
        return _with_new_header(sheets[0], label)

    headers = [header for own in sheets if (header := find_header(own, label))]
    if not headers:
        raise _no_such_column(path, sheets[0], label)
    headers.sort(key=lambda header: (header.sheet.is_hidden, -header.n_filled()))
    table = Table(*headers[0])
    namesakes = set(table.find(label)) & set(table.own)
    require_unique(table.sheet, table.header, label, len(namesakes))
    if table.sheet.is_hidden and sheet is None:
        table.notes.append(f"The sheet is hidden, but no visible one has a column {label!r}.")
    if len(headers) > 1:
        others = [header.sheet.title for header in headers[1:]]
        table.notes.append(f"The sheets {others} have that column too. Choose one with --sheet.")
    return table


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


def _with_new_header(sheet: Sheet, label: str) -> Table:
    """Name the columns by their numbers, in a new row, unless an earlier review has done so."""
    if sheet.has_keys:
        raise TableError(f"{sheet.name} names its columns itself. Leave out --no-header.")
    earlier = find_header(sheet, SUGGESTED)
    width = max(map(extent, sheet.rows), default=0)
    names = sheet.rows[earlier.row] if earlier else [default_name(j) for j in range(width)]
    found = find_columns(names, label)
    if not found:
        raise TableError(
            f"{sheet.name} has no column {label!r}. With --no-header, give --label the column's "
            f"number, from 1 to {width}, or its letter."
        )
    if earlier:
        return Table(sheet, earlier.row, found[0])

    first = next(i for i, row in enumerate(sheet.rows) if extent(row))
    if first == 0:
        sheet.insert_top_row()
    header = max(first - 1, 0)
    sheet.rows[header] = [""] * width
    table = Table(sheet, header, found[0])
    for j in table.own:
        table.set_cell(header, j, names[j])
    return table


def _no_such_column(path: Path, sheet: Sheet, label: str) -> TableError:
    top = _full_rows(sheet)
    if not top:
        return TableError(f"{path} has no rows with a label and another column.")
    names = [cell.strip()[:30] for cell in sheet.rows[top[0]] if cell.strip()][:40]
    if sheet.has_keys:
        found = f"It has {names}."
    else:
        of_sheet = f" of sheet {sheet.title!r}" if sheet.title else ""
        found = (
            f"{sheet.where(top[0]).capitalize()}{of_sheet} has {names}. If that is not a header, "
            "pass --no-header and the column's number."
        )
    return TableError(" ".join([f"{path} has no column {label!r}.", found, *sheet.notes]))


def _full_rows(sheet: Sheet) -> list[int]:
    """The first rows that could be a header, the likeliest first.

    That is the header of an Excel table, and then any row as wide as the table before any title.
    """
    if sheet.has_keys:
        return [0] if len(sheet.rows[0]) > 1 else []
    declared = [table.area.top for table in sheet.tables if table.area.top < len(sheet.rows)]
    extents = {
        i: extent(row)
        for i, row in enumerate(sheet.rows[:MOST_TITLE_ROWS])
        if sum(1 for cell in row if cell.strip()) > 1
    }
    usual = median_low(extents.values()) if extents else 0
    undeclared = sorted(extents, key=lambda i: extents[i] < usual)
    return declared + undeclared


def _n_filled_rows(sheet: Sheet) -> int:
    return sum(1 for row in sheet.rows if any(row))
