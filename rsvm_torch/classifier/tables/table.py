"""A read-only table: named columns of cells, wherever they came from."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from rsvm_torch.classifier.tables.pictures import Pictures
from rsvm_torch.classifier.tables.spelling import tidy
from rsvm_torch.classifier.tables.typed import LazyCells, Typed


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column, as they were typed.

    Attributes:
        name: its header, trimmed. A field of a column of objects is named ``column.field``.
        position: where it is in its sheet. A field is where its column is.
        has_fields: whether it holds objects, whose fields follow it as columns of their own.
        is_field: whether it is one of those.
        class_names: what the file says that the numbers 0, 1 and so on stand for.
        pictures: how to get the pictures that the cells name or hold, if they do.
        typed: its values, if its source leaves no doubt about them.
        is_categorical: whether its source declares it to be a category.
    """

    name: str
    cells: Sequence[str]
    position: int
    has_fields: bool = False
    is_field: bool = False
    class_names: tuple[str, ...] = ()
    pictures: Pictures | None = None
    typed: Typed | None = None
    is_categorical: bool = False

    def take(self, rows: Sequence[int] | slice) -> "Column":
        cells = self.cells
        cells = LazyCells(cells.array[rows]) if isinstance(cells, LazyCells) else taken(cells, rows)
        typed = self.typed and self.typed._replace(values=self.typed.values[rows])
        return replace(self, cells=cells, typed=typed)

    def is_within(self, other: "Column") -> bool:
        """Whether this is the ``other`` column, or one of its fields."""
        is_named_so = f"{self.name}.".startswith(f"{other.name}.")
        return self.position == other.position and is_named_so


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length.

    Attributes:
        name: how a message names it.
        places: where each row is in its source. A row keeps its place in any part of the table.
        describe_place: a place as a message names it, such as "line 7".
        decimal: the decimal mark that the form of its file suggests, if any.
        omits_empty: whether its format may leave out a column that no row fills, as JSON does.
    """

    name: str
    columns: tuple[Column, ...]
    places: Sequence[int]
    describe_place: Callable[[int], str]
    decimal: str | None = None
    omits_empty: bool = False

    def __len__(self) -> int:
        return len(self.places)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def where(self, k: int) -> str:
        """Row ``k`` as a message names it."""
        return self.describe_place(self.places[k])

    def find(self, name: str) -> list[Column]:
        """The columns with exactly this name, or else those with much this name."""
        if name in self._by_name:
            return list(self._by_name[name])
        return [self.columns[j] for j in find_columns(self.names, name)]

    def take(self, rows: Sequence[int] | slice) -> "Table":
        """A table of these rows."""
        index: Any = rows if isinstance(rows, slice) else np.array(rows, int)
        columns = tuple(column.take(index if column.typed else rows) for column in self.columns)
        return replace(self, columns=columns, places=taken(self.places, rows))

    def select(self, columns: Iterable[Column]) -> "Table":
        """A table of these columns."""
        return replace(self, columns=tuple(columns))

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            found.setdefault(column.name, []).append(column)
        return found


def taken(items: Any, rows: Sequence[int] | slice) -> Any:
    """Some of the ``items``, which may be an array."""
    if isinstance(rows, slice) or isinstance(items, np.ndarray):
        return items[rows]
    return tuple(map(items.__getitem__, rows))


def find_columns(names: Sequence[str], name: str) -> list[int]:
    """The positions of ``name``: as it is spelled, else in any case, else as a number or letter.

    Only a column without a name of its own is found by its number or letter.
    """
    if exact := [j for j, own in enumerate(names) if own == name]:
        return exact
    if similar := [j for j, own in enumerate(names) if tidy(own) == tidy(name)]:
        return similar
    if re.fullmatch("[0-9]{1,5}|[A-Za-z]{1,3}", name):
        j = int(name) - 1 if name.isdigit() else column_index(name)
        return [k for k, own in enumerate(names) if own == default_name(j)]
    return []


@cache
def column_index(letters: str) -> int:
    """The position of a spreadsheet's column: 0 for A, and 26 for AA."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def default_name(j: int) -> str:
    """The name of column ``j`` if it has no header."""
    return f"column {j + 1}"
