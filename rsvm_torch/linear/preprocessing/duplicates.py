"""Rows that are duplicates of one another, and so are one piece of evidence.

Equal rows need not be duplicates. A table of categories has few possible rows, each of which occurs
many times, and with labels that vary. Duplicates always agree, and number fewer than the distinct
rows.
"""

import numpy as np

from rsvm_torch.linear.preprocessing.matrices import cells
from rsvm_torch.support.arrays import Matrix

AGREEING = 0.9  # of the repeated rows must agree with all their equals
# A row has at most so many duplicates, or this share of the rows if that is more.
MOST_DUPLICATES = 10
MOST_DUPLICATED_SHARE = 0.02


def find_originals(X: Matrix, labels: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """``(n,)``: for each ``counted`` row, the index of its first duplicate, or else its own."""
    _, first, kind = np.unique(row_hashes(X), return_index=True, return_inverse=True)
    alike = np.unique(kind * (labels.max() + 1) + labels, return_inverse=True)[1]
    equals, agreeing = (np.bincount(key, counted)[key] for key in (kind, alike))
    repeated = is_seldom_repeated(kind, counted)
    duplicated = repeated.any() and np.mean((agreeing == equals)[repeated]) >= AGREEING
    return np.where(repeated & duplicated, first[kind], np.arange(len(labels)))


def is_seldom_repeated(kind: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """``(n,)``: whether a row is one of several of its ``kind``, but of few enough for copies."""
    equals = np.bincount(kind, counted)[kind]
    most = max(MOST_DUPLICATES, MOST_DUPLICATED_SHARE * counted.sum())
    return counted & (equals > 1) & (equals <= min(most, len(np.unique(kind[counted]))))


def row_hashes(X: Matrix) -> np.ndarray:
    """A random sum of each row's bits. In one of its values, the small would be lost."""
    bits = (cells(X)[0] + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    bits ^= bits >> np.uint64(32)
    factors = np.random.default_rng(0).integers(2**64, size=X.shape[1], dtype=np.uint64)
    if isinstance(X, np.ndarray):
        return bits @ factors
    return type(X)((bits, X.indices, X.indptr), X.shape) @ factors
