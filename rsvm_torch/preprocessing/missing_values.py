"""Missing values: NaN, and codes such as -999 that stand for it.

A gap is filled with its column's median, and *marked* in a further column that gets a weight of its
own. So a gap that says something about the class keeps that signal, and a real value that was taken
for a code costs one more weight and nothing else.

A code is a repeated value that lies far outside everything else in some column, and well outside in
most of the columns that it ends. It counts as missing in all of those.
"""

from typing import NamedTuple

import numpy as np

from rsvm_torch.preprocessing.matrices import cells, frequent_columns, mapped, side_by_side
from rsvm_torch.stats.quantiles import medians, quantile
from rsvm_torch.support.arrays import Matrix

ISOLATION = 5.0  # times the range of a column's other values; a long tail is never so far off
LEAST_CELLS = 3  # fewer are stray readings, which the screen deals with
NO_COLUMNS = np.zeros(0, int)


class MissingValues(NamedTuple):
    """What counts as missing in each column, and what takes its place."""

    codes: np.ndarray  # (p,) NaN where a column has none
    fill: np.ndarray  # (p,)
    marked: np.ndarray = NO_COLUMNS  # the columns in which training saw a gap
    marked_twice: np.ndarray = NO_COLUMNS  # or saw both kinds, so that a second mark is the code's

    @property
    def n_indicators(self) -> int:
        return len(self.marked) + len(self.marked_twice)

    def filled(self, X: Matrix) -> Matrix:
        """``X`` with each gap replaced."""
        values, columns = cells(X)
        missing = self._missing(values, columns)
        if not missing.any():
            return X
        return mapped(X, lambda *_: np.where(missing, self.fill[columns], values))

    def indicators(self, X: Matrix) -> Matrix:
        """``(n, m)``: 1 at the gaps of the marked columns, and then at the codes of those twice."""
        once = self.marked
        twice = self.marked_twice
        return side_by_side(
            mapped(X[:, once], lambda values, at: self._missing(values, once[at])),
            mapped(X[:, twice], lambda values, at: values == self.codes[twice[at]]),
        )

    def _missing(self, values: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        return np.isnan(values) | (values == self.codes[columns])


def find_missing_values(X: Matrix, weight: np.ndarray, with_codes: bool) -> MissingValues:
    """Of sparse rows, only the columns that are mostly nonzero have codes, or a fill but zero."""
    X, weight, p = X if weight.all() else X[weight > 0], weight[weight > 0], X.shape[1]
    columns = np.arange(p) if isinstance(X, np.ndarray) else frequent_columns(X, weight)
    table = X if isinstance(X, np.ndarray) else X[:, columns].toarray()
    codes = np.full(p, np.nan)
    fill = np.zeros(p)
    unknown = np.isnan(table)
    fill[columns] = _known_medians(table, unknown, weight)
    if with_codes:
        codes[columns] = _find_codes(np.where(unknown, fill[columns], table))
    coded = np.flatnonzero(~np.isnan(codes))
    own = table[:, np.isin(columns, coded)]
    fill[coded] = _known_medians(own, np.isnan(own) | (own == codes[coded]), weight)
    blank = (
        np.flatnonzero(unknown.any(0)) if isinstance(X, np.ndarray) else X.indices[np.isnan(X.data)]
    )
    return MissingValues(codes, fill, np.union1d(blank, coded), np.intersect1d(blank, coded))


def _known_medians(X: np.ndarray, unknown: np.ndarray, weight: np.ndarray) -> np.ndarray:
    result = medians(X, weight)
    for j in np.flatnonzero(unknown.any(0)):
        result[j] = 0.0 if unknown[:, j].all() else quantile(X[:, j], 0.5, weight * ~unknown[:, j])
    return result


def _find_codes(X: np.ndarray) -> np.ndarray:
    """``(p,)``: each column's code, or NaN."""
    least = X.min(0)
    most = X.max(0)
    next_least = np.where(least < X, X, most).min(0)
    next_most = np.where(most > X, X, least).max(0)
    ends = np.stack([least, most])
    distance = np.stack([next_least - least, most - next_most])
    rest = most - least - distance
    apart, isolated = ((rest > 0) & (distance > factor * rest) for factor in (1, ISOLATION))
    isolated &= distance > 1  # or else it is the next level of a flag whose gaps hold its mean

    codes = np.full(X.shape[1], np.nan)
    for value in np.setdiff1d(ends[isolated], 0):  # zero is an amount, not a code
        at = ends == value
        repeats = np.count_nonzero(X[:, (isolated & at).any(0)] == value)
        if repeats >= LEAST_CELLS and apart[at].mean() >= 0.5:
            codes[at.any(0)] = value
    return codes
