"""Python's own values as a table: a pandas ``DataFrame``, which keeps its types, or one list."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rsvm_torch.classifier.tables.cells import to_cell
from rsvm_torch.classifier.tables.contents import with_contents
from rsvm_torch.classifier.tables.pictures import (
    PictureFiles,
    PictureObjects,
    find_pictures,
    is_in_memory,
)
from rsvm_torch.classifier.tables.table import Column, Table, default_name
from rsvm_torch.classifier.tables.typed import DATE, FLAG, NUMBER, TIME, VECTOR, LazyCells, Typed
from rsvm_torch.support.devices import on_host

if TYPE_CHECKING:
    import pandas as pd

SECOND = np.timedelta64(1, "s")


def from_frame(frame: "pd.DataFrame") -> Table:
    """A message names a row by its index. A picture's path starts from the current folder."""
    columns = []
    for j, (title, series) in enumerate(frame.items()):
        name = str(title).strip() or default_name(j)
        if typed := _typed(series):
            columns.append(Column(name, LazyCells(series.array), j, typed=typed))
        else:
            is_categorical = series.dtype.name.startswith(("category", "dictionary"))
            column = _column(name, series.tolist(), j)
            columns.append(replace(column, is_categorical=is_categorical))
    index = frame.index
    table = Table("The DataFrame", tuple(columns), range(len(frame)), lambda i: f"row {index[i]}")
    return with_contents(table, [Path()])


def from_items(name: str, items: Sequence[object]) -> Table:
    """One column, whose texts are not looked into for fields."""
    column = _column(default_name(0), items, 0)
    column = replace(column, pictures=column.pictures or find_pictures(column.cells, [Path()]))
    return Table(name, (column,), range(len(items)), "row {}".format)


def _typed(series: "pd.Series") -> Typed | None:
    import pandas as pd

    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    kind = series.dtype.kind
    if kind in "biuf":
        return Typed(FLAG if kind == "b" else NUMBER, series.to_numpy(float, na_value=np.nan))
    if kind == "M":
        moments = pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy()
        return Typed(DATE, (moments - np.datetime64(0, "s")) / SECOND)
    if kind == "m":
        return Typed(TIME, series.to_numpy() / SECOND)
    return _vectors(series)


def _vectors(series: "pd.Series") -> Typed | None:
    """If every cell that is filled holds equally many numbers."""
    is_filled = series.notna().to_numpy()
    items = series[is_filled].tolist()
    if not all(isinstance(own, list | tuple) or getattr(own, "ndim", 0) == 1 for own in items):
        return None
    with suppress(ValueError):  # their lengths differ
        filled = np.array(list(map(on_host, items)))
        if filled.ndim == 2 and filled.size and filled.dtype.kind in "biuf":
            values = np.full((len(series), filled.shape[1]), np.nan)
            values[is_filled] = filled
            return Typed(VECTOR, values)
    return None


def _column(name: str, values: Sequence[object], j: int) -> Column:
    types = set(map(type, values))
    if not types <= {str, float, int, bool} and any(map(is_in_memory, values)):
        held = PictureObjects()
        cells = tuple(held.add(own) if is_in_memory(own) else to_cell(own) for own in values)
        return Column(name, cells, j, pictures=held)
    files = PictureFiles(Path()) if any(issubclass(kind, PathLike) for kind in types) else None
    return Column(name, tuple(map(to_cell, values)), j, pictures=files)
