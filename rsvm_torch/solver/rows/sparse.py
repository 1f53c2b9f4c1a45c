"""Rows in a SciPy sparse matrix, which every problem of a batch shares."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, sparray

from rsvm_torch.solver.rows.base import Rows
from rsvm_torch.support.arrays import Array

MOST_ORDER = 1024  # 8 MB, so that memory stays in proportion to the nonzeros
MOST_USED = 0.9  # with a larger share of the columns in use, dropping the others gains too little
LEAST_BLOCK = 16  # fewer dense columns are not worth a copy of the others
# In dense flops: to visit a nonzero, to use it once, and to move an entry of an operand or result.
VISIT_COST, USE_COST, MOVE_COST = 60.0, 20.0, 60.0


class SparseRows(Rows):
    """``X`` in float64, with sorted indices and no duplicates.

    Columns that are mostly nonzero, such as an embedding beside word counts, are multiplied as a
    dense block, which is many times faster.
    """

    most_order = MOST_ORDER
    has_exact_span = True

    def __init__(self, X: csr_array) -> None:
        self.X = X
        self.n, self.p = X.shape
        self._columns, self._block, self._rest = _split(X)
        self._rest_transposed = self._rest.T
        pairs = float(np.square(np.diff(X.indptr), dtype=float).sum())
        self.gram_cost = 2 * VISIT_COST * pairs + MOVE_COST * self.p**2

    def __getitem__(self, which: Array) -> "SparseRows":
        return self

    def scores(self, U: Array) -> Array:
        scores = _product(self._rest, U)
        if len(self._columns):
            scores += U[..., self._columns] @ self._block.T
        return scores

    def combine(self, M: Array) -> Array:
        combined = _product(self._rest_transposed, M)
        combined[..., self._columns] = M @ self._block
        return combined

    def gram(self, weight: Array) -> Array:
        return np.stack([(self.X.T @ (self.X * row[:, None])).toarray() for row in weight])

    def gram_diagonal(self, weight: Array) -> Array:
        return _product(self._squared, weight[:, None])[:, 0]

    def gather(self, index: Array) -> Array:
        return self.X[index.ravel()].toarray().reshape(*index.shape, self.p)

    def product_cost(self, m: int) -> float:
        sparse_cost = self._rest.nnz * (VISIT_COST + USE_COST * m)
        return sparse_cost + USE_COST * self._block.size + MOVE_COST * m * (self.n + self.p)

    def kernel(self) -> Array:
        return ((self._rest @ self._rest_transposed).toarray() + self._block @ self._block.T)[None]

    def every(self, step: int) -> "SparseRows":
        return SparseRows(self.X[::step])

    def span(self, most_rows: float = math.inf) -> tuple[Rows, Rows] | None:
        """The columns that are not empty, of which a hashed vocabulary has few."""
        used = np.zeros(self.p, bool)
        used[self.X.indices] = True
        count = int(used.sum())
        if not 0 < count <= MOST_USED * self.p:
            return None
        renumbered = (used.cumsum(dtype=self.X.indices.dtype) - 1)[self.X.indices]
        narrow = csr_array((self.X.data, renumbered, self.X.indptr), (self.n, count))
        units = (np.ones(count), np.flatnonzero(used), np.arange(count + 1))
        return SparseRows(narrow), SparseRows(csr_array(units, (count, self.p)))

    @cached_property
    def _squared(self) -> sparray:
        return csr_array((self.X.data**2, self.X.indices, self.X.indptr), self.X.shape).T


def canonical(X: np.ndarray | sparray) -> np.ndarray | csr_array:
    """A sparse ``X`` with each nonzero stored once, and nothing else. The caller's is untouched."""
    if isinstance(X, np.ndarray):
        return X
    X = csr_array(X)
    if not (X.has_canonical_format and X.data.all()):
        X = X.copy()
        X.sum_duplicates()
        X.eliminate_zeros()
    return X


def _split(X: csr_array) -> tuple[np.ndarray, np.ndarray, csr_array]:
    """The columns of the dense block, that block, and ``X`` without its entries."""
    is_dense = 2 * np.bincount(X.indices, minlength=X.shape[1]) > X.shape[0]
    if is_dense.sum() < LEAST_BLOCK:
        return np.zeros(0, int), np.zeros((X.shape[0], 0), X.dtype), X
    rest = X.copy()
    rest.data[is_dense[X.indices]] = 0
    rest.eliminate_zeros()
    return np.flatnonzero(is_dense), X[:, is_dense].toarray(), rest


def _product(matrix: sparray, vectors: Array) -> Array:
    """``matrix`` times each of the ``(B, m, ·)`` vectors."""
    B, m, depth = vectors.shape
    result = matrix @ vectors.reshape(B * m, depth).T
    return np.ascontiguousarray(result.T).reshape(B, m, len(result))
