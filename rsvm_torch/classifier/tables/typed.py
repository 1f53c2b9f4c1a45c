"""Columns whose source leaves no doubt about their values. These are held as arrays."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from rsvm_torch.classifier.tables.cells import Number, to_cell

NUMBER, FLAG, DATE, TIME, VECTOR = "number", "flag", "date", "time", "vector"
PLAIN_COLUMN = re.compile(r"(?:-?(?:0|[1-9][0-9]{0,99}+)(?:\.[0-9]++)?(?:e[-+][0-9]{2})?\n)++")
ONLY_WITH_POINT = re.compile(r"\.(?![0-9]{3}\n)")  # any other could group thousands


class Typed(NamedTuple):
    """The values of a column.

    Attributes:
        values: floats, with NaN for a missing one. A date is in seconds since 1970 and a time in
            seconds. Vectors are ``(n, width)``.
        notation: the decimal mark that they proved, if they were text.
    """

    kind: str
    values: np.ndarray
    notation: str | None = None


class LazyCells(Sequence[str]):
    """The cells of a pandas array, which are made only if somebody looks at them."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[str]:
        return map(to_cell, self.array.tolist())

    @overload
    def __getitem__(self, k: int) -> str: ...

    @overload
    def __getitem__(self, k: slice) -> "LazyCells": ...

    def __getitem__(self, k: int | slice) -> "str | LazyCells":
        return LazyCells(self.array[k]) if isinstance(k, slice) else to_cell(self.array[k])


def typed_numbers(cells: Sequence[str]) -> Typed | None:
    """For cells that their file stores as numbers, or that a program wrote with a decimal point.

    Embeddings come as hundreds of such columns, which this reads without a look at each cell.
    """
    types = set(map(type, filter(None, cells)))
    if types == {Number}:
        return Typed(NUMBER, np.array([cell or "nan" for cell in cells], float))
    if types != {str}:
        return None
    text = "\n".join(cells) + "\n"
    has_one_a_line = text.count("\n") == len(cells)
    if has_one_a_line and PLAIN_COLUMN.fullmatch(text) and ONLY_WITH_POINT.search(text):
        return Typed(NUMBER, np.array(cells, float), ".")
    return None
