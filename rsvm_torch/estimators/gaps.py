"""Numbers such as -999 that stand for a missing value.

A code is a repeated value that lies far outside everything else in some column, and well outside
in most of the columns that it ends. It counts as missing in all of those, in training and in
prediction alike.
"""

import numpy as np
from scipy.sparse import csr_array

from rsvm_torch.estimators.quantiles import quantile
from rsvm_torch.estimators.training_set import Matrix

GAP = 5.0  # times the range of a column's other values; a long tail leaves no such gap
LEAST_CELLS = 3  # fewer are stray readings, which the screen deals with
MOST_OF_A_CLASS = 0.5  # a value that more of a class shares may be what sets that class apart


def find_codes(X: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> np.ndarray | None:
    """``(2, p)``: each column's code or NaN, and the median that replaces it. None if none has."""
    if not weight.all():
        X, labels, weight = X[weight > 0], labels[weight > 0], weight[weight > 0]
    least, most = X.min(0), X.max(0)
    gaps = np.stack(
        [
            np.where(least < X, X, most).min(0) - least,
            most - np.where(most > X, X, least).max(0),
        ]
    )
    ends, rest = np.stack([least, most]), most - least - gaps
    apart, isolated = ((rest > 0) & (gaps > factor * rest) for factor in (1, GAP))

    codes, members = np.full(X.shape[1], np.nan), labels == np.unique(labels)[:, None]
    for value in np.setdiff1d(ends[isolated], 0):  # zero is an amount, not a code
        at = ends == value
        columns = np.flatnonzero(at.any(0))
        repeats = np.count_nonzero(X[:, (isolated & at).any(0)] == value)
        if repeats >= LEAST_CELLS and apart[at].mean() >= 0.5:
            cells = (X[:, columns] == value).astype(float)
            most = (members * weight) @ (cells - MOST_OF_A_CLASS) > 0
            codes[columns[~(most & (members @ cells >= LEAST_CELLS)).any(0)]] = value
    if np.isnan(codes).all():
        return None
    medians = [
        quantile(column, 0.5, weight * ((column != code) | (column == code).all()))
        for column, code in zip(X.T, codes, strict=True)
    ]
    return np.stack([codes, medians])


def filled(X: Matrix, codes: np.ndarray | None) -> Matrix:
    """``X`` with each of the ``codes`` replaced."""
    if codes is None:
        return X
    if isinstance(X, np.ndarray):
        return np.where(codes[0] == X, codes[1], X)
    code, median = codes[:, X.indices]
    return csr_array((np.where(X.data == code, median, X.data), X.indices, X.indptr), X.shape)
