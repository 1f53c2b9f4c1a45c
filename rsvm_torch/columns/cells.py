"""A column's cells, as every kind of reading begins by seeing them."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np

from rsvm_torch.tables import Column, Table, is_missing, tidy

MOST = 0.9  # of the filled cells decide a column's kind; the other cells are typing errors
MOST_PLACEHOLDERS = 3  # different words, such as "unknown", that stand for a missing measurement
LEAST_MEASUREMENTS = 10  # different values beside them; fewer are the levels of a category
EMPTY_CONTAINERS = ("[]", "{}")


class Cells:
    """One ``column`` of a ``table``. ``decimal`` is the mark to assume, if none is proved."""

    def __init__(self, table: Table, column: Column, decimal: str) -> None:
        self.table = table
        self.column = column
        self.decimal = decimal

    @cached_property
    def texts(self) -> list[str]:
        """Each cell, tidied."""
        return ["" if cell in EMPTY_CONTAINERS else tidy(cell) for cell in self.column.cells]

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each text occurs, but for those that stand for a missing value."""
        counts = Counter(self.texts)
        for text in list(filter(is_missing, counts)):
            del counts[text]
        return counts

    @cached_property
    def types(self) -> set[type]:
        """The subclasses of ``str`` that the file gave its cells."""
        return set(map(type, self.column.cells))

    @cached_property
    def filled(self) -> np.ndarray:
        """``(n,)`` flags."""
        return np.fromiter(map(self.counts.__contains__, self.texts), bool, len(self.texts))

    @property
    def n_missing(self) -> int:
        return len(self.texts) - self.counts.total()

    @property
    def distinct_share(self) -> float:
        """Of the filled cells."""
        return len(self.counts) / self.counts.total()

    def mean(self, measure: Callable[[str], float]) -> float:
        """Over the filled cells."""
        return sum(n * measure(text) for text, n in self.counts.items()) / self.counts.total()

    def converted(self, convert: Callable[[str], float]) -> np.ndarray:
        """``(n,)`` values, with NaN for a missing one."""
        known = dict(zip(self.counts, map(convert, self.counts), strict=True))
        return np.fromiter(map(known.get, self.texts, repeat(np.nan)), float, len(self.texts))

    def mostly_fit(self, fitting: set[str]) -> bool:
        """Whether most cells are among the ``fitting``, apart from words for a missing value."""
        misfits = Counter({text: self.counts[text] for text in self.counts.keys() - fitting})
        n_fitting = self.counts.total() - misfits.total()
        n_errors = misfits.total()
        if len(fitting) >= LEAST_MEASUREMENTS:
            n_errors -= sum(n for _, n in misfits.most_common(MOST_PLACEHOLDERS) if n > 1)
        return n_fitting >= MOST * (n_fitting + n_errors)

    def quoted(self, k: int) -> str:
        """The cell of row ``k``, as a sentence begins with it."""
        where = self.table.where(k)
        cell = self.column.cells[k][:40]
        return f"{where[0].upper()}{where[1:]}: {cell!r} in column {self.column.name!r}"

    def misfit_notes(self, rows: Sequence[int] | np.ndarray, expected: str) -> list[str]:
        """Name the first of these ``rows``, whose cells are not what was ``expected``."""
        if not len(rows):
            return []
        others = f", like {len(rows) - 1} more in that column" if len(rows) > 1 else ""
        return [f"{self.quoted(rows[0])} is not {expected}, and counts as a missing value{others}."]
