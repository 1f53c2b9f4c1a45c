"""A table in a sheet: its header, its rows, and the places of the columns that a review adds."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from rsvm_torch.review import bounds
from rsvm_torch.review.added import (
    ADDED,
    HOLDING_CLASSES,
    VERIFIED,
    earlier_columns,
    free_name,
)
from rsvm_torch.review.values import tidy
from rsvm_torch.tables import (
    Delimited,
    Edit,
    Sheet,
    TableError,
    column_index,
    column_letters,
    default_name,
    escaped,
    is_plain_text,
    unescaped,
)


class Table:
    """The rows below the row ``header`` of a ``sheet``, but for empty ones and repeated headers.

    One is built in memory as ``Table(Sheet(name, [names, *rows]), header=0, label=position)``.

    Attributes:
        label: the position of the column of labels.
        area: the part of the sheet that it fills.
        own: the positions of the user's columns, the label included.
        added: by name, the positions of the columns of an earlier review.
        names: by position, each column's header, trimmed.
        places: where each row is in the sheet.
        all_places: those, and the places of the rows that were left out.
        newly_verified: by place, the verified labels that come from outside the sheet.
        notes: what had to be assumed, by the file's reader too.
    """

    def __init__(self, sheet: Sheet, header: int, label: int) -> None:
        self.sheet = sheet
        self.header = header
        self.label = label
        self.notes = list(sheet.notes)
        self._changes: dict[int, dict[int, str]] = defaultdict(dict)
        self.newly_verified: dict[int, str] = {}
        self.added = earlier_columns(sheet, header, label)
        self.area = bounds.table_area(sheet, header, label, self.added.values())
        span = range(self.area.left, self.area.right + 1)
        self.own = [j for j in span if j not in self.added.values()]
        self.places = self._record_rows()
        self.all_places = self.places
        if isinstance(sheet, Delimited):
            self._check_widths()
        if self.added.keys() - {VERIFIED}:
            self._remove_apostrophes()
        self._note_rows_below()
        width = max([self.area.right, *self.added.values()]) + 1
        self.names = [sheet.cell(header, j).strip() or default_name(j) for j in range(width)]

    def column(self, j: int) -> list[str]:
        """The cells as they were typed."""
        return [self.sheet.cell(i, j) for i in self.places]

    def where(self, k: int) -> str:
        """Row ``k`` of the table as a message names it, such as "line 7"."""
        return self.sheet.where(self.places[k])

    def find(self, name: str) -> list[int]:
        """The columns with exactly this name, or else those with much this name."""
        return find_columns(self.names, name)

    def set_cell(self, i: int, j: int, cell: str) -> None:
        """Change a cell of the sheet, for the review and for what is written."""
        row = self.sheet.rows[i]
        row += [""] * (j + 1 - len(row))
        row[j] = cell
        self._changes[i][j] = cell

    def leave_out(self, rows: Collection[int]) -> None:
        """Review these rows no further. They stay in the file, with no findings."""
        self.places = [i for k, i in enumerate(self.places) if k not in rows]

    def positions(self) -> dict[str, int]:
        """Where each of a review's columns goes: in its old place, or after the table."""
        new = [name for name in ADDED if name not in self.added]
        first = bounds.first_free_column(
            self.sheet, self.area, self.all_places, self.label, self.added.values(), len(new)
        )
        return self.added | {name: j for j, name in enumerate(new, first)}

    def placement_notes(self) -> list[str]:
        """Say so if a review's column gets another name, or cannot adjoin the table."""
        positions = self.positions()
        notes = [
            f"The table has its own column {name!r}, which is kept. The review's is {header!r}."
            for name, header in self._new_headers().items()
            if header != name
        ]
        apart = [j for j in positions.values() if j > self._joined_right(positions)]
        if apart:
            notes.append(
                f"Other cells stand between the table and the review's columns from "
                f"{column_letters(min(apart))} on. Select them all before you sort, or a sort will "
                "part them from their rows."
            )
        return notes

    def edit(self, columns: Mapping[str, Sequence[str]]) -> Edit:
        """What writes ``columns``, by their names. A new column that is not among them is empty."""
        positions = self.positions()
        cells = defaultdict(dict, {i: dict(row) for i, row in self._changes.items()})
        for name, header in self._new_headers().items():
            cells[self.header][positions[name]] = header
        for name, j in positions.items():
            if name in columns or name not in self.added:
                column = columns.get(name, [""] * len(self.places))
                by_place = dict(zip(self.places, column, strict=True))
                for i in self.all_places:
                    cells[i][j] = by_place.get(i, "")
        for i, cell in self.newly_verified.items():
            cells[i][positions[VERIFIED]] = cell
        return Edit(
            area=self.area._replace(right=self._joined_right(positions)),
            rows=self.all_places,
            columns=sorted([*self.own, *positions.values()]),
            cells=dict(cells),
            like={positions[name]: self.label for name in HOLDING_CLASSES},
        )

    def _new_headers(self) -> dict[str, str]:
        taken = self.sheet.rows[self.header]
        return {name: free_name(name, taken) for name in ADDED if name not in self.added}

    def _joined_right(self, positions: Mapping[str, int]) -> int:
        right = self.area.right
        while right + 1 in positions.values():
            right += 1
        return right

    def _record_rows(self) -> list[int]:
        rows = self.sheet.rows
        span = slice(self.area.left, self.area.right + 1)
        header_cells = rows[self.header][span]
        banners = bounds.banner_rows(self.sheet, self.area, self.label)
        places = [
            i
            for i in range(self.header + 1, self.area.bottom + 1)
            if bounds.extent(rows[i][span]) and rows[i][span] != header_cells and i not in banners
        ]
        if not places:
            raise TableError(f"{self.sheet.name} has no rows below its header.")
        return places

    def _check_widths(self) -> None:
        """A separator within a cell that is not quoted would shift every later cell."""
        sheet = self.sheet
        width = len(sheet.rows[self.header])
        for i in self.places:
            n_cells = bounds.extent(sheet.rows[i])
            if n_cells > width:
                raise TableError(
                    f"{sheet.name}, {sheet.where(i)}: there are {n_cells} cells, but the header "
                    f"has {width}. Name every column, and quote a cell that holds the separator."
                )
        least = min([width, *self.added.values()])
        short = [i for i in self.places if len(sheet.rows[i]) < least]
        if short:
            self.notes.append(
                f"{len(short)} rows, such as {sheet.where(short[0])}, have fewer cells than the "
                "header. Their last cells count as empty."
            )

    def _note_rows_below(self) -> None:
        n_totals = sum(n for area, n in self.sheet.tables if area.overlaps(self.area))
        below = range(self.area.bottom + n_totals + 1, len(self.sheet.rows))
        filled = [i for i in below if self.sheet.cell(i, self.label).strip()]
        if filled:
            self.notes.append(
                f"The Excel table {self.area} ends above {self.sheet.where(filled[0])}. The rows "
                "below it are left out; extend it to review them."
            )

    def _remove_apostrophes(self) -> None:
        """Undo the guard against formulas that a reviewed CSV file has.

        A file of another format was saved from such a file only if all its text is guarded.
        Otherwise the apostrophes are the user's own.
        """
        is_delimited = isinstance(self.sheet, Delimited)
        guarded = []
        for i, row in enumerate(self.sheet.rows):
            for j, cell in enumerate(row):
                if unescaped(cell) != cell:
                    guarded.append((i, j))
                elif not is_delimited and is_plain_text(cell) and escaped(cell) != cell:
                    return
        for i, j in guarded:
            self.set_cell(i, j, unescaped(self.sheet.cell(i, j)))
        if guarded and not is_delimited:
            self.notes.append(
                f"{len(guarded)} cells, such as one in {self.sheet.where(guarded[0][0])}, lose the "
                "leading apostrophe that guards against formulas in a reviewed CSV file."
            )


def find_columns(names: Sequence[str], name: str) -> list[int]:
    """The positions of ``name``: as it is spelled, else in any case, else as a number or letter.

    Only a column without a name of its own is found by its number or letter.
    """
    exact = [j for j, own in enumerate(names) if own == name]
    similar = [j for j, own in enumerate(names) if tidy(own) == tidy(name)]
    if exact or similar:
        return exact or similar
    if re.fullmatch("[0-9]{1,5}|[A-Za-z]{1,3}", name):
        j = int(name) - 1 if name.isdigit() else column_index(name)
        return [k for k, own in enumerate(names) if own == default_name(j)]
    return []
