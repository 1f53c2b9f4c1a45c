"""What the estimators do alike to dense and to sparse rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from rsvm_torch.solver.rows.sparse import canonical
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.memory import require_memory

FREQUENT = 0.5  # centring a column with more nonzeros than this share at most doubles them
DENSE_COPIES = 5  # standardising and solving hold about this many copies of the rows


class Scaling(NamedTuple):
    """What is done to each column."""

    center: np.ndarray  # (p,)
    scale: np.ndarray  # (p,)

    def apply(self, X: Matrix) -> Matrix:
        """The standardised rows. Sparse ones fill in only in the centred columns."""
        if isinstance(X, np.ndarray):
            Z = X - self.center
            Z /= self.scale
            return Z
        Z = X - csr_array(np.ones((X.shape[0], 1))) @ csr_array(self.center[None])
        Z.data /= self.scale[Z.indices]
        return Z


def cells(X: Matrix) -> tuple[np.ndarray, np.ndarray | slice]:
    """The stored values, and an index that lines a ``(p,)`` vector up with them."""
    return (X, slice(None)) if isinstance(X, np.ndarray) else (X.data, X.indices)


def mapped(X: Matrix, function: Callable[[np.ndarray, np.ndarray | slice], np.ndarray]) -> Matrix:
    """``function(*cells(X))`` in the form of ``X``. It must leave a zero as it is."""
    values = function(*cells(X)).astype(float, copy=False)
    if isinstance(X, np.ndarray):
        return values
    return canonical(csr_array((values, X.indices, X.indptr), X.shape))


def side_by_side(*parts: Matrix) -> Matrix:
    """The columns of all the ``parts``, in the form of the first."""
    if isinstance(parts[0], np.ndarray):
        return np.hstack([dense(part) for part in parts])
    return scipy.sparse.hstack([csr_array(part) for part in parts], format="csr")


def stacked(*parts: Matrix) -> Matrix:
    """The rows of all the ``parts``, which have one form."""
    return np.vstack(parts) if isinstance(parts[0], np.ndarray) else scipy.sparse.vstack(parts)


def frequent_columns(X: csr_array, weight: np.ndarray) -> np.ndarray:
    """The columns that are nonzero in most rows, and so are treated like those of a table."""
    cell_weight = np.repeat(weight, np.diff(X.indptr))
    return np.flatnonzero(np.bincount(X.indices, cell_weight) > FREQUENT * weight.sum())


def dense(X: Matrix) -> np.ndarray:
    """``X`` as an array, if it fits in memory."""
    if isinstance(X, np.ndarray):
        return X
    require_room(X.shape[0], X.shape[1], "Reduce the sparse X with TruncatedSVD.")
    return X.toarray()


def require_room(n: int, p: int, advice: str) -> None:
    """Raise before building dense rows that will not fit."""
    subject = f"A fit on {n:,} dense rows of {p:,} columns is too large"
    require_memory(8.0 * DENSE_COPIES * n * p, subject, advice)
