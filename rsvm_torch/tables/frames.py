"""Python's own values as a table: a pandas ``DataFrame``, named columns, or one list."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from rsvm_torch.tables.cells import to_cell
from rsvm_torch.tables.contents import with_contents
from rsvm_torch.tables.pictures import PictureFiles, PictureObjects, find_pictures, is_in_memory
from rsvm_torch.tables.sheet import default_name
from rsvm_torch.tables.table import Column, Table

if TYPE_CHECKING:
    import pandas as pd

MISSING = ("NAType", "NaTType")  # pandas' own missing values


def from_frame(frame: "pd.DataFrame") -> Table:
    """A message names a row by its index. A picture's path starts from the current folder."""
    columns = ((name, series.tolist()) for name, series in frame.items())
    index = frame.index
    return from_columns("The DataFrame", columns, len(frame), lambda i: f"row {index[i]}")


def from_columns(
    name: str,
    columns: Iterable[tuple[object, Sequence[object]]],
    n_rows: int,
    describe_place: Callable[[int], str] = "row {}".format,
) -> Table:
    """``columns`` has each one's name and values."""
    own = tuple(_column(str(title), values, j) for j, (title, values) in enumerate(columns))
    return with_contents(Table(name, own, tuple(range(n_rows)), describe_place), [Path()])


def from_items(name: str, items: Sequence[object]) -> Table:
    """One column, whose texts are not looked into for fields."""
    column = _column("", items, 0)
    column = replace(column, pictures=column.pictures or find_pictures(column.cells, [Path()]))
    return Table(name, (column,), tuple(range(len(items))), "row {}".format)


def _column(name: str, values: Sequence[object], j: int) -> Column:
    name = name.strip() or default_name(j)
    types = set(map(type, values))
    if any(kind.__name__ in MISSING for kind in types):
        values = [None if type(value).__name__ in MISSING else value for value in values]
    if not types <= {str, float, int, bool} and any(map(is_in_memory, values)):
        held = PictureObjects()
        cells = tuple(held.add(own) if is_in_memory(own) else to_cell(own) for own in values)
        return Column(name, cells, j, pictures=held)
    files = PictureFiles(Path()) if any(issubclass(kind, PathLike) for kind in types) else None
    return Column(name, tuple(map(to_cell, values)), j, pictures=files)
