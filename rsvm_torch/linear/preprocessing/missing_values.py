"""Missing values: NaN, and codes such as -999 that stand for it.

A missing value is imputed with its column's median, and gets an *indicator*: a further column with
a weight of its own. So missingness that says something about the class keeps that signal, and a
real value that was taken for a code costs one more weight and nothing else.
"""

from typing import NamedTuple

import numpy as np

from rsvm_torch.labels.quantiles import medians, quantile
from rsvm_torch.linear.preprocessing.matrices import cells, frequent_columns, mapped, side_by_side
from rsvm_torch.linear.preprocessing.missing_codes import find_codes
from rsvm_torch.support.arrays import Matrix


class MissingValues(NamedTuple):
    """What counts as missing in each column, and what takes its place.

    Each column in which training saw a missing value has an indicator. If it saw several kinds,
    such as NaN and a code, each kind but the first has a further indicator.
    """

    codes: np.ndarray  # (m, p) padded with NaN
    fill: np.ndarray  # (p,)
    columns: np.ndarray  # of the first indicators
    further_columns: np.ndarray
    further_codes: np.ndarray  # the value that each further indicator stands for

    @property
    def n_indicators(self) -> int:
        return len(self.columns) + len(self.further_columns)

    def filled(self, X: Matrix) -> Matrix:
        """``X`` with each missing value imputed."""
        values, columns = cells(X)
        missing = _is_missing(values, self.codes[:, columns])
        if not missing.any():
            return X
        return mapped(X, lambda *_: np.where(missing, self.fill[columns], values))

    def indicators(self, X: Matrix) -> Matrix:
        """``(n, n_indicators)`` zeros and ones."""
        codes = self.codes[:, self.columns]
        further = self.further_codes
        return side_by_side(
            mapped(X[:, self.columns], lambda values, at: _is_missing(values, codes[:, at])),
            mapped(X[:, self.further_columns], lambda values, at: equals_code(values, further[at])),
        )


def find_missing_values(X: Matrix, weight: np.ndarray, with_codes: bool) -> MissingValues:
    """Of sparse rows, only the columns that are mostly nonzero have codes, or a fill but zero."""
    if not weight.all():
        X = X[weight > 0]
        weight = weight[weight > 0]
    p = X.shape[1]
    if isinstance(X, np.ndarray):
        columns = np.arange(p)
        table = X
        with_nan = np.flatnonzero(np.isnan(X).any(0))
    else:
        columns = frequent_columns(X, weight)
        table = X[:, columns].toarray()
        with_nan = X.indices[np.isnan(X.data)]

    fill = np.zeros(p)
    fill[columns] = _known_medians(table, np.isnan(table), weight)
    codes = np.full((1, p), np.nan)
    if with_codes:
        found = find_codes(np.where(np.isnan(table), fill[columns], table))
        codes = codes.repeat(len(found), 0)
        codes[:, columns] = found
    with_code = np.flatnonzero(~np.isnan(codes[0]))
    if len(with_code):
        coded = table[:, np.isin(columns, with_code)]
        fill[with_code] = _known_medians(coded, _is_missing(coded, codes[:, with_code]), weight)

    is_further = ~np.isnan(codes)
    is_further[0] &= np.isin(np.arange(p), with_nan)
    indicated = np.union1d(with_nan, with_code)
    return MissingValues(codes, fill, indicated, is_further.nonzero()[1], codes[is_further])


def equals_code(values: np.ndarray, code: np.ndarray | float) -> np.ndarray:
    """In float32 too, in which -999.9 is another number. No measurement lies that near a code."""
    reach = float(np.finfo(np.float32).eps) * np.abs(code)
    return (code - reach <= values) & (values <= code + reach)


def _is_missing(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Each row of ``codes`` lines up with the ``values``."""
    missing = np.isnan(values)
    for code in codes:
        missing |= equals_code(values, code)
    return missing


def _known_medians(X: np.ndarray, unknown: np.ndarray, weight: np.ndarray) -> np.ndarray:
    result = medians(X, weight)
    for j in np.flatnonzero(unknown.any(0)):
        result[j] = 0.0 if unknown[:, j].all() else quantile(X[:, j], 0.5, weight * ~unknown[:, j])
    return result
