"""The eigenpairs of ``G = Σ γ_i x_i x_i'``: all of them, or the leading few from products alone.

They steer the solver and the certificate, but prove nothing: a Ritz value can be too low.
"""

from typing import NamedTuple

import numpy as np

from rsvm_torch.solver.rows import Rows
from rsvm_torch.support.arrays import TINY, Array, beside, column_inner, inner, namespace, row_inner

SPARE = 3  # pairs beyond the rank of V, from which new columns and the gap below them are read
EIGEN_COST = 30.0  # times p³
FREE_COST = 1e8  # 3 ms; the interpreter spends as long on the alternative
TYPICAL_PRODUCTS = 16  # that a step saves by knowing the whole spectrum
DEPENDENT = 1e-14  # an eigenvalue of the Gram matrix of unit vectors that is only rounding
FIRST_ROUNDS = 4  # from random vectors


class Spectrum(NamedTuple):
    """``(B, r)`` eigenvalues, largest first, and their ``(B, r, p)`` vectors."""

    values: Array
    vectors: Array

    @property
    def complete(self) -> bool:
        return self.vectors.shape[1] == self.vectors.shape[2]

    def energies(self, A: Array, B: Array) -> Array:
        """``(B, r)``: ``⟨A, B⟩`` split by eigenvector. The last also gets all that are missing."""
        parts = column_inner(A @ self.vectors.mT, B @ self.vectors.mT)
        if not self.complete:
            parts[:, -1] += inner(A, B) - parts.sum(1)
        return parts


def can_decompose(rows: Rows, m: int, n_products: float = TYPICAL_PRODUCTS) -> bool:
    """Whether the whole spectrum costs less than so many products with ``m`` vectors."""
    cost = rows.gram_cost + EIGEN_COST * rows.p**3
    return rows.p <= rows.most_order and cost <= max(FREE_COST, n_products * rows.product_cost(m))


def find_spectrum(rows: Rows, gamma: Array, rank: int) -> Spectrum:
    """The spectrum with no earlier one to start from, for a ``V`` of this ``rank``."""
    if can_decompose(rows, rank):
        return whole_spectrum(rows, gamma)
    size = rank + SPARE
    return leading_spectrum(rows, gamma, random_vectors(gamma, size, rows.p, 0), size, FIRST_ROUNDS)


def whole_spectrum(rows: Rows, gamma: Array) -> Spectrum:
    """Every eigenpair."""
    return decompose(rows, rows.gram(gamma))


def leading_spectrum(rows: Rows, gamma: Array, start: Array, size: int, rounds: int) -> Spectrum:
    """``size`` Ritz pairs, from the span of ``start`` and ``rounds`` sets of their residuals."""
    xp = namespace(gamma)
    if start.shape[1] + rounds * size >= rows.p:
        return whole_spectrum(rows, gamma)
    basis = _orthonormal(rows, start, start[:, :0])
    image = rows.gram_product(gamma, basis)
    for _ in range(rounds):
        values, mixing = _leading(rows, basis, image, size)
        residual = mixing @ image - values[:, :, None] * (mixing @ basis)
        new = _orthonormal(rows, residual, basis)
        basis = xp.concat([basis, new], axis=1)
        image = xp.concat([image, rows.gram_product(gamma, new)], axis=1)
    values, mixing = _leading(rows, basis, image, size)
    return Spectrum(values, mixing @ basis)


def decompose(rows: Rows, matrices: Array) -> Spectrum:
    """The eigenpairs of symmetric matrices. One that overflowed must not stop the others."""
    xp = namespace(matrices)
    values, vectors = xp.linalg.eigh(xp.where(xp.isfinite(matrices), -matrices, 0.0))
    return Spectrum(rows.agree(-values), rows.agree(vectors.mT))


def random_vectors(like: Array, count: int, p: int, seed: int) -> Array:
    """Gaussian ``(B, count, p)``, from a generator of their own so that solves are repeatable."""
    return beside(like, np.random.default_rng(seed).standard_normal((len(like), count, p)))


def _leading(rows: Rows, basis: Array, image: Array, size: int) -> tuple[Array, Array]:
    values, mixing = decompose(rows, image @ basis.mT)
    return values[:, :size], mixing[:, :size]


def _orthonormal(rows: Rows, vectors: Array, basis: Array) -> Array:
    """What ``vectors`` add to ``basis``, with zeros in place of any that add nothing.

    Two rounds of whitening are as exact as a QR factorisation, and several times as fast.
    """
    xp = namespace(vectors)
    for _ in range(2):
        scale = 1 / xp.sqrt(row_inner(vectors, vectors) + TINY)
        vectors = vectors - (vectors @ basis.mT) @ basis
        sizes, axes = decompose(rows, vectors @ vectors.mT * scale[:, None] * scale[:, :, None])
        stretch = xp.where(sizes > DEPENDENT, 1 / xp.sqrt(sizes), 0.0)
        vectors = (stretch[:, :, None] * axes * scale[:, None]) @ vectors
    return rows.agree(vectors)
