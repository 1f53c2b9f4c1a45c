"""Rows in a dense array, on any device."""

import math
from functools import cached_property

import numpy as np
from torch.utils._pytree import register_pytree_node

from rsvm_torch.solver.rows.base import Rows
from rsvm_torch.support.arrays import Array, beside, indices, namespace, row_blocks, to_numpy, zeros

MOST_ORDER = 4096  # 134 MB, and a second to factor
CACHE_ENTRIES = 2**17
CACHE_COST, MEMORY_COST = 4.0, 50.0  # in flops, to read an entry


class DenseRows(Rows):
    """``X`` of shape ``(B or 1, n, p)``."""

    most_order = MOST_ORDER

    def __init__(self, X: Array) -> None:
        self.X = X
        self.n, self.p = X.shape[1:]
        self._read_cost = CACHE_COST if self.n * self.p <= CACHE_ENTRIES else MEMORY_COST
        self.gram_cost = self.n * self.p * (self.p + 2 * self._read_cost)

    def __getitem__(self, which: Array) -> "DenseRows":
        if len(self.X) == 1:
            return self
        which = to_numpy(which)
        first = int(which[0])
        last = int(which[-1])
        if (which == first).all() or (np.diff(which) == 1).all():
            return DenseRows(self.X[first : last + 1])
        return DenseRows(self.X[beside(self.X, which)])

    def scores(self, U: Array) -> Array:
        return _product(U, self.X.mT)

    def combine(self, M: Array) -> Array:
        return _product(M, self.X)

    def gram(self, weight: Array) -> Array:
        root = namespace(weight).sqrt(weight)
        result = zeros(weight, len(weight), self.p, self.p)
        for block in row_blocks(weight, self.n, len(weight) * self.p):
            scaled = self.X[:, block] * root[:, block, None]
            result += scaled.mT @ scaled
        return result

    def gram_diagonal(self, weight: Array) -> Array:
        result = zeros(weight, len(weight), self.p)
        for block in row_blocks(weight, self.n, self.p):
            result += _product(weight[:, None, block], self.X[:, block] ** 2)[:, 0]
        return result

    def gather(self, index: Array) -> Array:
        return self.X[indices(self.X)[:, None], index]

    def product_cost(self, m: int) -> float:
        return self.n * self.p * (self._read_cost + 2 * m)

    def kernel(self) -> Array:
        return self._kernel

    def every(self, step: int) -> "DenseRows":
        return DenseRows(namespace(self.X).asarray(self.X[:, ::step], copy=True))

    def span(self, most_rows: float = math.inf) -> tuple[Rows, Rows] | None:
        if self.p <= self.n or self.n > most_rows:
            return None
        basis, triangle = namespace(self.X).linalg.qr(self.X.mT)
        return DenseRows(triangle.mT), DenseRows(basis.mT)

    @cached_property
    def _kernel(self) -> Array:
        return self.X @ self.X.mT


register_pytree_node(DenseRows, lambda rows: ([rows.X], None), lambda X, _: DenseRows(*X))


def _product(left: Array, right: Array) -> Array:
    """Problems that share a matrix read it once."""
    if len(right) > 1:
        return left @ right
    B, m, depth = left.shape
    return (left.reshape(B * m, depth) @ right[0]).reshape(B, m, right.shape[2])
