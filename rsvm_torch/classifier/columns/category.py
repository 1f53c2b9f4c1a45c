"""Categories: a feature for each level."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.flag import truth
from rsvm_torch.classifier.columns.reading import Reading, Values
from rsvm_torch.classifier.tables import is_missing
from rsvm_torch.classifier.tables.spelling import TYPOGRAPHY
from rsvm_torch.support.listing import listed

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
        return Values(values, cells.n_missing, self._new_level_notes(cells, values))

    def features(self, values: list[str]) -> csr_array:
        n = len(values)
        other = len(self.levels)
        features = csr_array((np.ones(n), self._indices(values), np.arange(n + 1)), (n, other + 1))
        return features[:, : other + self.has_rare]

    def _indices(self, values: list[str]) -> np.ndarray:
        """Into the levels, and one more for any other."""
        exact = {level: j for j, level in enumerate(self.levels)}
        has_flags = {0, 1} <= set(map(truth, self.levels))
        key = partial(as_any_file_has_it, has_flags=has_flags)
        respelled = {key(level): j for level, j in reversed(exact.items())}
        known = {own: exact.get(own, respelled.get(key(own), len(exact))) for own in set(values)}
        return np.array([known[level] for level in values], int)

    def _new_level_notes(self, cells: Cells, values: list[str]) -> list[str]:
        """Where there were rare levels, only a column with nothing else is a surprise."""
        new = np.flatnonzero((self._indices(values) == len(self.levels)) & cells.filled)
        n_filled = cells.filled.sum()
        n_surprising = n_filled if self.has_rare else n_filled / 2
        if not len(new) or len(new) < n_surprising:
            return []
        return [
            f"{cells.quoted(new[0])} is a level that the model does not know, as in {len(new):,} "
            f"of its {n_filled:,} filled cells. It knows {listed(list(map(repr, self.levels)))}."
        ]


def fit_category(cells: Cells) -> CategoryReading:
    counts = Counter(level.translate(TYPOGRAPHY) for level in _levels(cells))
    levels = sorted(level for level, count in counts.items() if count > 1)
    return CategoryReading(levels, has_rare=len(levels) < len(counts))


def _levels(cells: Cells) -> list[str]:
    return [text.rstrip(".") for text in cells.texts]


def as_any_file_has_it(level: str, has_flags: bool = False) -> str:
    """A workbook or a ``DataFrame`` turns 01067 into 1067 or 1067.0, and NA into nothing."""
    if is_missing(level):
        return ""
    if has_flags and not math.isnan(truth(level)):
        return str(truth(level))
    if numeral := NUMERAL.fullmatch(level):
        return f"{numeral[1]}{numeral[2]}.{numeral[3] or ''}"
    return level.translate(TYPOGRAPHY).removesuffix(" 00:00:00")
