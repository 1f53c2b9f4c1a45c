"""Numbers such as -999 that stand for a missing value.

A code is a repeated value that lies far outside everything else in most of the columns that it
ends. It counts as missing in all of those columns, in training and in prediction alike.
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
    isolated = (rest > 0) & (gaps > GAP * rest)

    codes, totals = np.full(X.shape[1], np.nan), np.bincount(labels, weight)
    for value in np.unique(ends[isolated]):
        columns = np.flatnonzero((ends == value).any(0))
        cells, alone = X[:, columns] == value, (isolated & (ends == value)).any(0)[columns]
        repeated = cells[:, alone].sum() >= LEAST_CELLS
        if repeated and value != 0 and alone.mean() >= 0.5:  # zero is an amount, not a code
            shared = (weight * (labels == np.arange(len(totals))[:, None])) @ cells
            codes[columns[(shared <= MOST_OF_A_CLASS * totals[:, None]).all(0)]] = value
    if np.isnan(codes).all():
        return None
    medians = [
        quantile(column, 0.5, weight * (column != code))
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
