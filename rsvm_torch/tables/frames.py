"""A pandas ``DataFrame`` as a table."""

from pathlib import Path
from typing import TYPE_CHECKING

from rsvm_torch.tables.cells import to_cell
from rsvm_torch.tables.contents import with_contents
from rsvm_torch.tables.sheet import default_name
from rsvm_torch.tables.table import Column, Table

if TYPE_CHECKING:
    import pandas as pd


def from_frame(frame: "pd.DataFrame") -> Table:
    """A message names a row by its index. A picture's path starts from the current folder."""
    columns = []
    for j, (name, series) in enumerate(frame.items()):
        values = zip(series.tolist(), series.isna(), strict=True)
        cells = tuple("" if is_missing else to_cell(value) for value, is_missing in values)
        columns.append(Column(str(name).strip() or default_name(j), cells, j))
    index = frame.index
    places = tuple(range(len(frame)))
    table = Table("The DataFrame", tuple(columns), places, lambda i: f"row {index[i]}")
    return with_contents(table, [Path()])
