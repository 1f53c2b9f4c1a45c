"""The part of a sheet that a table fills, and the places of the columns that are added to it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import count

from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.classifier.tables.spelling import tidy
from rsvm_torch.classifier.tables.table import Column, Table, default_name
from rsvm_torch.cli.files import bounds
from rsvm_torch.cli.files.header import Header
from rsvm_torch.cli.files.sheet import Edit, column_letters


class Region:
    """The rows below a ``header``, but for empty ones and repeated headers. It never changes.

    Attributes:
        anchor: the position of the column by which the table was found.
        added: by name, the positions of the columns that were added to it earlier.
        area: the part of the sheet that it fills.
        own: the positions of the user's columns.
        places: where each row is in the sheet.
        notes: what had to be assumed, by the file's reader too.
    """

    def __init__(self, header: Header, added: Mapping[str, int]) -> None:
        self.sheet = header.sheet
        self.header = header.row
        self.anchor = header.column
        self.added = added
        self.area = bounds.table_area(self.sheet, self.header, self.anchor, added.values())
        span = range(self.area.left, self.area.right + 1)
        self.own = tuple(j for j in span if j not in added.values())
        self.places = self._record_rows()
        self.notes = (*self.sheet.notes, *self._check_widths(), *self._rows_below(), *header.notes)

    def column(self, j: int) -> Column:
        sheet = self.sheet
        name = sheet.cell(self.header, j).strip() or default_name(j)
        rows = map(sheet.rows.__getitem__, self.places)
        cells = tuple(row[j] if j < len(row) else "" for row in rows)
        class_names = sheet.class_names.get(j, ())
        return Column(
            name, cells, j, class_names=class_names, is_categorical=j in sheet.categorical
        )

    def table(self) -> Table:
        """The user's own columns."""
        columns = tuple(map(self.column, self.own))
        sheet = self.sheet
        decimal = sheet.suggested_decimal
        return Table(sheet.name, columns, self.places, sheet.where, decimal, sheet.omits_empty)

    def positions(self, names: Iterable[str]) -> dict[str, int]:
        """Where each of these columns goes: in its old place, or after the table."""
        new = [name for name in names if name not in self.added]
        first = bounds.first_free_column(
            self.sheet, self.area, self.places, self.anchor, self.added.values(), len(new)
        )
        return {**self.added, **{name: j for j, name in enumerate(new, first)}}

    def placement_notes(self, names: Collection[str]) -> list[str]:
        """Say so if one of these columns gets another name, or cannot adjoin the table."""
        positions = self.positions(names)
        notes = [
            f"The table has its own column {name!r}, which is kept. The new one is {header!r}."
            for name, header in self._new_headers(names).items()
            if header != name
        ]
        apart = [j for j in positions.values() if j > self._joined_right(positions)]
        if apart:
            notes.append(
                f"Other cells stand between the table and the new columns from "
                f"{column_letters(min(apart))} on. Select them all before you sort, or a sort will "
                "part them from their rows."
            )
        return notes

    def edit(self, columns: Mapping[str, Mapping[int, str]], like: Mapping[str, int]) -> Edit:
        """What writes these cells, which are given by the column's name and then by place.

        The other cells of a new column are empty, and those of an old one stay. ``like`` has the
        columns that should get the type of the column at another position.
        """
        positions = self.positions(columns)
        cells = self._earlier_changes()
        for name, header in self._new_headers(columns).items():
            cells.setdefault(self.header, {})[positions[name]] = header
        for name, by_place in columns.items():
            for i in by_place if name in self.added else self.places:
                cells.setdefault(i, {})[positions[name]] = by_place.get(i, "")
        return Edit(
            area=self.area._replace(right=self._joined_right(positions)),
            rows=self.places,
            columns=sorted([*self.own, *positions.values()]),
            cells=cells,
            like={positions[name]: j for name, j in like.items()},
        )

    def without_added(self, cells: Mapping[int, Mapping[int, str]], rows: Iterable[int]) -> Edit:
        """What sets these ``cells``, and drops the added columns and these ``rows``."""
        changes = self._earlier_changes()
        for i, row in cells.items():
            changes.setdefault(i, {}).update(row)
        return Edit(
            area=self.area,
            rows=self.places,
            columns=self.own,
            cells=changes,
            like={},
            dropped_rows=frozenset(rows),
            dropped_columns=frozenset(self.added.values()),
            keeps_types=True,
        )

    def _earlier_changes(self) -> dict[int, dict[int, str]]:
        return {i: dict(row) for i, row in self.sheet.changes.items()}

    def _new_headers(self, names: Iterable[str]) -> dict[str, str]:
        taken = self.sheet.rows[self.header]
        return {name: _free_name(name, taken) for name in names if name not in self.added}

    def _joined_right(self, positions: Mapping[str, int]) -> int:
        right = self.area.right
        while right + 1 in positions.values():
            right += 1
        return right

    def _record_rows(self) -> tuple[int, ...]:
        rows = self.sheet.rows
        span = slice(self.area.left, self.area.right + 1)
        header_cells = rows[self.header][span]
        banners = bounds.banner_rows(self.sheet, self.area, self.anchor)
        places = tuple(
            i
            for i in range(self.header + 1, self.area.bottom + 1)
            if bounds.extent(rows[i][span]) and rows[i][span] != header_cells and i not in banners
        )
        if not places:
            raise TableError(f"{self.sheet.name} has no rows below its header.")
        return places

    def _check_widths(self) -> list[str]:
        """A separator within a cell that is not quoted would shift every later cell."""
        sheet = self.sheet
        if not sheet.is_delimited:
            return []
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
        if not short:
            return []
        return [
            f"{len(short)} rows, such as {sheet.where(short[0])}, have fewer cells than the "
            "header. Their last cells count as empty."
        ]

    def _rows_below(self) -> list[str]:
        n_totals = sum(n for area, n in self.sheet.tables if area.overlaps(self.area))
        below = range(self.area.bottom + n_totals + 1, len(self.sheet.rows))
        filled = [i for i in below if self.sheet.cell(i, self.anchor).strip()]
        if not filled:
            return []
        return [
            f"The Excel table {self.area} ends above {self.sheet.where(filled[0])}. The rows "
            "below it are left out; extend it to take them in."
        ]


def _free_name(name: str, taken: Sequence[str]) -> str:
    """``name``, or ``name_2`` and so on if the user has a column of that name."""
    keys = {tidy(own) for own in taken}
    names = (name if n == 1 else f"{name}_{n}" for n in count(1))
    return next(own for own in names if own not in keys)
