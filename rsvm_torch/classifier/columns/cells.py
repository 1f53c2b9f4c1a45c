"""A column's cells, as every kind of reading begins by seeing them."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np

from rsvm_torch.classifier.tables import Column, Table, TableError, is_missing, tidy

MOST = 0.9  # of the filled cells decide a column's kind; the other cells are typing errors
MOST_PLACEHOLDERS = 3  # different words, such as "unknown", that stand for a missing measurement
LEAST_MEASUREMENTS = 10  # different values beside them; fewer are the levels of a category
EMPTY_CONTAINERS = ("[]", "{}")


class Cells:
    """One ``column`` of a ``table``. A typed column becomes text only if that is asked for."""

    def __init__(self, table: Table, column: Column) -> None:
        self.table = table
        self.column = column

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
        if typed := self.column.typed:
            is_nan = np.isnan(typed.values)
            return ~(is_nan.all(1) if is_nan.ndim == 2 else is_nan)
        return np.fromiter(map(self.counts.__contains__, self.texts), bool, len(self.texts))

    @property
    def is_constant(self) -> bool:
        if typed := self.column.typed:
            return bool((typed.values == typed.values[0]).all())
        return len(set(self.texts)) == 1

    @property
    def n_missing(self) -> int:
        return len(self.filled) - int(np.count_nonzero(self.filled))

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

    def misfits(self, values: np.ndarray) -> np.ndarray:
        """The rows whose cells are filled, and yet gave none of these ``values``."""
        return np.flatnonzero(np.isnan(values) & self.filled)

    def texts_of(self, rows: np.ndarray) -> Counter[str]:
        return Counter(self.texts[k] for k in rows)

    def placeholders(self, misfits: Collection[str]) -> list[str]:
        """Those of the ``misfits`` that stand for a missing value, and are no typing errors."""
        if not misfits or len(self.counts) - len(misfits) < LEAST_MEASUREMENTS:
            return []
        commonest = sorted(misfits, key=lambda text: (-self.counts[text], text))
        return [text for text in commonest[:MOST_PLACEHOLDERS] if self.counts[text] > 1]

    def fitting_share(self, misfits: Collection[str]) -> float:
        """The share of the filled cells that fit, apart from the placeholders."""
        if not misfits:
            return 1.0
        n_misfits = sum(self.counts[text] for text in misfits)
        n_placeholders = sum(self.counts[text] for text in self.placeholders(misfits))
        return (self.counts.total() - n_misfits) / (self.counts.total() - n_placeholders)

    def mostly(self, fits: Callable[[str], object]) -> bool:
        """Whether enough cells pass this test to decide the column's kind."""
        return self.fitting_share([text for text in self.counts if not fits(text)]) >= MOST

    def quoted(self, k: int) -> str:
        """The cell of row ``k``, as a sentence begins with it."""
        cell = self._placed(k)
        return cell[0].upper() + cell[1:]

    def refusal(self, k: int, problem: str) -> TableError:
        """The ``problem`` goes on from the cell of row ``k``."""
        return TableError(f"{self.table.name}, {self._placed(k)} {problem}")

    def misfit_notes(self, rows: Sequence[int] | np.ndarray, expected: str) -> list[str]:
        """Name the first of these ``rows``, whose cells are not what was ``expected``."""
        if not len(rows):
            return []
        others = f", like {len(rows) - 1} more in that column" if len(rows) > 1 else ""
        return [f"{self.quoted(rows[0])} is not {expected}, and counts as a missing value{others}."]

    def _placed(self, k: int) -> str:
        cell = self.column.cells[k][:40]
        return f"{self.table.where(k)}: {cell!r} in column {self.column.name!r}"
