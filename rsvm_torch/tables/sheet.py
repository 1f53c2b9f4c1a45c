"""A grid of cells, as some file holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import BinaryIO, TypeAlias

# Reading takes about a hundred bytes a cell, and a worksheet holds about a million rows.
MOST_BYTES, MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 500_000_000, 500_000, 5_000, 20_000_000

Changes: TypeAlias = Mapping[tuple[int, int], str | float]  # by row and column, from 0


class TableError(ValueError):
    """A file cannot be read, or its table cannot be used."""


class Number(str):
    """The text of a cell that its file stores as a number, so that its notation is not in doubt."""

    __slots__ = ()


class Sheet(ABC):
    """Text cells, and what it takes to write them back in the same form.

    Attributes:
        name: how a message names it.
        rows: each as long as it is in the file.
        lines: the line, or row of the worksheet, on which each of them begins.
        notes: what the reader had to assume.
        decimal: the decimal mark that the file's form suggests.
    """

    decimal = "."

    def __init__(self, name: str, rows: list[list[str]], lines: Sequence[int]) -> None:
        self.name, self.rows, self.lines = name, rows, lines
        self.notes: list[str] = []

    @abstractmethod
    def write(self, file: BinaryIO, changes: Changes) -> None:
        """Write it with these cells set. No text may become a formula."""


def require_size(name: str, size: int, limit: int, unit: str) -> None:
    """Raise unless ``size`` is within the ``limit``."""
    if size > limit:
        raise TableError(
            f"{name} is too large: the limit is {limit:,} {unit}. Review a part of it."
        )


def bounded(name: str, rows: Iterable[list[str]]) -> list[list[str]]:
    """The rows, unless they pass a limit."""
    kept, n_cells, n_filled = [], 0, 0
    for row in rows:
        n_cells, n_filled = n_cells + len(row), n_filled + any(row)
        require_size(name, len(row), MOST_COLUMNS, "columns")
        require_size(name, n_filled, MOST_ROWS, "rows")
        require_size(name, n_cells, MOST_CELLS, "cells")
        kept.append(row)
    return kept
