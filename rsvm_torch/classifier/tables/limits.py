"""The error for a table that cannot be used, and the limits on a table's size."""

# Reading takes about a hundred bytes a cell, and a worksheet holds about a million rows.
MOST_BYTES = 500_000_000
MOST_ROWS = 500_000
MOST_COLUMNS = 5_000
MOST_CELLS = 20_000_000


class TableError(ValueError):
    """A file cannot be read or written, or its table cannot be used."""


def require_size(name: str, size: int, limit: int, unit: str) -> None:
    """Raise unless ``size`` is within the ``limit``."""
    if size > limit:
        raise TableError(f"{name} is too large: the limit is {limit:,} {unit}. Use a part of it.")


def require_shape(name: str, n_rows: int, n_columns: int, n_cells: int) -> None:
    """Raise if a grid passes one of the limits."""
    require_size(name, n_columns, MOST_COLUMNS, "columns")
    require_size(name, n_rows, MOST_ROWS, "rows")
    require_size(name, n_cells, MOST_CELLS, "cells")
