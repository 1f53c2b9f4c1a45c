"""Find the table in a sheet: its header, its rows, and the columns that a review adds."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median_low

from rsvm_torch.review.values import tidy
from rsvm_torch.tables.delimited import Delimited, unescaped
from rsvm_torch.tables.formats import read_sheets
from rsvm_torch.tables.sheet import Changes, Sheet, TableError

VERIFIED = "verified_label"
ADDED = ("suggested_label", "suggested_probability", "suspect_score", "check_next", VERIFIED)
MOST_TITLE_ROWS = 100


class Table:
    """The rows below the row ``header`` of a ``sheet``, but for empty ones and repeated headers.

    Attributes:
        names: each column's header, trimmed.
        places: where each row is in the sheet.
        lines: and on which line of the file.
        added: where the columns of an earlier review are.
    """

    def __init__(self, sheet: Sheet, header: int) -> None:
        self.sheet, self.header, rows = sheet, header, sheet.rows
        keys = [tidy(cell) for cell in rows[header]]
        self.added = {name: self._only(name, keys) for name in ADDED if name in keys}
        if isinstance(sheet, Delimited) and ADDED[0] in self.added:
            rows[:] = [[unescaped(cell) for cell in row] for row in rows]
        below = range(header + 1, len(rows))
        self.places = [i for i in below if _extent(rows[i]) and rows[i] != rows[header]]
        self.lines = [sheet.lines[i] for i in self.places]
        if not self.places:
            raise TableError(f"{sheet.name} has no rows below its header.")
        if isinstance(sheet, Delimited):
            self._check_widths(len(keys))
        self.width = max(len(keys), *(_extent(rows[i]) for i in self.places))
        names = [cell.strip() for cell in rows[header]] + [""] * (self.width - len(keys))
        self.names = [name or f"column {j + 1}" for j, name in enumerate(names)]

    def column(self, j: int) -> list[str]:
        """The cells as they were typed."""
        rows = self.sheet.rows
        return [rows[i][j] if j < len(rows[i]) else "" for i in self.places]

    def find(self, name: str) -> list[int]:
        """The columns with exactly this name, or else those with much this name."""
        exact = [j for j, own in enumerate(self.names) if own == name]
        return exact or [j for j, own in enumerate(self.names) if tidy(own) == tidy(name)]

    def only(self, name: str) -> int:
        """The one column of this name."""
        return self._one(name, self.find(name))

    def verified_rows(self) -> Counter[tuple[str, ...]]:
        """What has been typed as verified, with the rest of its row."""
        if VERIFIED not in self.added:
            return Counter()
        own = (j for j in range(self.width) if j not in self.added.values())
        rows = zip(*map(self.column, (self.added[VERIFIED], *own)), strict=True)
        return Counter(tuple(filter(None, map(tidy, row))) for row in rows if row[0].strip())

    def with_columns(self, columns: Mapping[str, Sequence[str | float]]) -> Changes:
        """Put ``columns`` in their old places, or at the end. What is verified stays as it is."""
        changes: dict[tuple[int, int], str | float] = {}
        free = iter(range(self.width, self.width + len(ADDED)))
        for name in ADDED:
            if name == VERIFIED and name in self.added:
                continue
            j = self.added[name] if name in self.added else next(free)
            cells = columns.get(name, [""] * len(self.places))
            changes[self.header, j] = name
            changes.update({(i, j): cell for i, cell in zip(self.places, cells, strict=True)})
        return changes

    def _only(self, name: str, keys: list[str]) -> int:
        return self._one(name, [j for j, key in enumerate(keys) if key == name])

    def _one(self, name: str, found: list[int]) -> int:
        if len(found) > 1:
            line = self.sheet.lines[self.header]
            raise TableError(
                f"{self.sheet.name}, line {line}: {len(found)} columns are named {name!r}."
            )
        return found[0]

    def _check_widths(self, width: int) -> None:
        """A separator within a cell that is not quoted would shift every later cell."""
        rows = [(line, self.sheet.rows[i]) for line, i in zip(self.lines, self.places, strict=True)]
        for line, row in rows:
            if _extent(row) > width:
                raise TableError(
                    f"{self.sheet.name}, line {line}: there are {_extent(row)} cells, but the "
                    f"header has {width}. A cell that holds the separator must be in quotes."
                )
        least = min([width, *self.added.values()])
        if short := [line for line, row in rows if len(row) < least]:
            self.sheet.notes.append(
                f"{len(short)} rows, such as line {short[0]}, have fewer cells than the header. "
                "Their last cells count as empty."
            )


def read_table(path: Path, label: str, encoding: str | None) -> Table:
    """The table that has the column ``label``. Of several worksheets, the longest that has."""
    sheets = sorted(read_sheets(path, encoding), key=lambda sheet: -len(sheet.rows))
    for sheet in sheets:
        top = _full_rows(sheet)
        for i in top:
            if tidy(label) in (tidy(unescaped(cell)) for cell in sheet.rows[i]):
                return Table(sheet, i)
    if not (top := _full_rows(sheets[0])):
        raise TableError(f"{path} has no rows with a label and another column.")
    names = [cell.strip()[:30] for cell in sheets[0].rows[top[0]] if cell.strip()]
    raise TableError(
        f"{path} has no column {label!r}. Line {sheets[0].lines[top[0]]} has {names[:40]}."
    )


def _full_rows(sheet: Sheet) -> list[int]:
    """The first rows that could be a header. Those as wide as the table come before any title."""
    top = sheet.rows[:MOST_TITLE_ROWS]
    extents = {
        i: _extent(row) for i, row in enumerate(top) if sum(map(bool, map(str.strip, row))) > 1
    }
    usual = median_low(extents.values()) if extents else 0
    return sorted(extents, key=lambda i: extents[i] < usual)


def _extent(row: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((j + 1 for j in reversed(range(len(row))) if row[j].strip()), 0)
