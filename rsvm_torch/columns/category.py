"""Categories: a feature for each level."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rsvm_torch.columns.cells import Cells
from rsvm_torch.columns.reading import Reading, Values
from rsvm_torch.tables import is_missing

NUMERAL = re.compile(r"(-?)0*(\d+)(?:[.,](\d*?)0*)?")


@dataclass(frozen=True, eq=False)
class CategoryReading(Reading):
    """The ``levels`` that occurred more than once.

    If there were ``rare`` ones, they share a last feature with every new level. Otherwise a new
    level has no feature.
    """

    levels: list[str]
    has_rare: bool

    kind = "category"

    def read(self, cells: Cells) -> Values:
        values = _levels(cells)
        exact = {level: j for j, level in enumerate(self.levels)}
        respelled = {_as_any_file_has_it(level): j for level, j in reversed(exact.items())}
        other = len(self.levels)
        known = {
            level: exact.get(level, respelled.get(_as_any_file_has_it(level), other))
            for level in set(values)
        }
        n = len(values)
        index = np.array([known[level] for level in values], int)
        features = csr_array((np.ones(n), index, np.arange(n + 1)), (n, other + 1))
        return Values(values, features[:, : other + self.has_rare], cells.n_missing, [])


def fit_category(cells: Cells) -> CategoryReading:
    counts = Counter(_levels(cells))
    levels = sorted(level for level, count in counts.items() if count > 1)
    return CategoryReading(levels, has_rare=len(levels) < len(counts))


def _levels(cells: Cells) -> list[str]:
    return [text.rstrip(".") for text in cells.texts]


def _as_any_file_has_it(level: str) -> str:
    """A workbook or a ``DataFrame`` turns 01067 into 1067 or 1067.0, and NA into nothing."""
    if is_missing(level):
        return ""
    if numeral := NUMERAL.fullmatch(level):
        return f"{numeral[1]}{numeral[2]}.{numeral[3] or ''}"
    return level.removesuffix(" 00:00:00")
