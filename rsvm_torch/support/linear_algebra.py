"""Factorisations of a batch of matrices, of which any may fail without stopping the others.

The array standard has none that does. On a device, none of these waits for it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs, dtrtri
from torch import Tensor

from rsvm_torch.support.arrays import Array, diagonal, indices, is_numpy, namespace
from rsvm_torch.support.recording import side_by_side, without_magma

# The batched LU gives a matrix one block of threads. A few large ones are quicker side by side,
# and so are any number of huge ones.
LARGE_ORDER, FEW_MATRICES, HUGE_ORDER = 64, 16, 512
LEAST_TRIANGLES = 9  # torch solves fewer one by one, which takes up to five times as long


def symmetric(matrices: Array) -> Array:
    """The symmetric part of each matrix."""
    return (matrices + matrices.mT) / 2


def add_to_diagonal(matrices: Array, values: Array | float) -> Array:
    """Add in place."""
    entries = diagonal(matrices)
    entries += values
    return matrices


def shifted(matrices: Array, shifts: Array) -> Array:
    """A copy of each matrix, with its own multiple of the identity added."""
    return add_to_diagonal(namespace(matrices).asarray(matrices, copy=True), shifts[:, None])


def solve_definite(matrices: Array, rhs: Array) -> Array:
    """``rhs @ inverse(matrix)`` by Cholesky; NaN where that fails. It overwrites ``matrices``."""
    return cholesky_solver(matrices)(rhs)


def cholesky_solver(matrices: Array) -> Callable[[Array], Array]:
    """Factor once, for several calls of ``solve_definite``."""
    if isinstance(matrices, Tensor):
        root = _cholesky(matrices)

        def solve_on_device(rhs: Array) -> Array:  # cholesky_solve would wait for its error code
            half = _solve_triangular(root.mT, rhs, upper=True, left=False)
            return _solve_triangular(root, half, upper=False, left=False)

        return solve_on_device
    roots = [dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False) for matrix in matrices]

    def solve(rhs: Array) -> Array:
        result = np.empty(rhs.shape)
        for i, (root, failed) in enumerate(roots):
            result[i] = np.nan if failed else dpotrs(root, rhs[i].T, lower=True)[0].T
        return result

    return solve


def lu_solver(matrices: Array) -> Callable[[Array], Array]:
    """Factor ``(B, p, p)`` once, to solve for several ``(B, p)``. It overwrites ``matrices``.

    The solution of a singular system is not finite.
    """
    if isinstance(matrices, Tensor):
        return _lu_solver_on_device(matrices)
    factors = [dgetrf(matrix, overwrite_a=True)[:2] for matrix in matrices]
    return lambda rhs: np.array(
        [dgetrs(*factor, own)[0] for factor, own in zip(factors, rhs, strict=True)]
    )


def whitening(matrices: Array) -> Array:
    """``R`` with ``R'R = inverse(matrix)``, or NaN, by Cholesky. It overwrites ``matrices``."""
    if isinstance(matrices, Tensor):
        root = _cholesky(matrices)
        identity = torch.eye(root.shape[1], dtype=root.dtype, device=root.device)
        return _solve_triangular(root, identity, upper=False, left=True)
    columns = np.ascontiguousarray(matrices).mT  # the order in which LAPACK works in place
    for matrix in columns:
        if dpotrf(matrix, lower=True, overwrite_a=True)[1]:
            matrix[:] = np.nan
        else:
            dtrtri(matrix, lower=True, overwrite_c=True)
    return columns


def definite_inverse(matrices: Array) -> Array:
    """The inverses; NaN where a matrix is not definite. It overwrites ``matrices``."""
    root = whitening(matrices)
    return root.mT @ root


def is_definite(matrices: Array) -> Array:
    """Whether each symmetric matrix is positive definite. It overwrites ``matrices``."""
    if isinstance(matrices, Tensor):
        return torch.linalg.cholesky_ex(matrices).info == 0
    return np.array([_has_root(matrix) for matrix in matrices])


def longest_definite(matrices: Array, steps: Array, lengths: Array) -> Array:
    """``(B,)`` the first length that keeps ``matrices + length * steps`` definite, or else NaN.

    ``matrices`` is ``(B, count, p, p)`` and definite, and the ``(B, trials)`` lengths fall. A
    device tries them all at once, since it would be waited for to find an eigenvalue.
    """
    if isinstance(matrices, Tensor):
        moved = matrices[:, None] + lengths[:, :, None, None, None] * steps[:, None]
        longest = (lengths * is_definite(moved).all(2)).amax(1)
        return longest.where(longest > 0, torch.nan)
    return np.array([_first_definite(*own) for own in zip(matrices, steps, lengths, strict=True)])


def pivoted_cholesky(matrices: Array, least: Array, count: int) -> tuple[Array, Array]:
    """``(B, count, p)`` the next rows of ``R`` with ``R'R = matrix``, and what they leave over.

    The matrices are semidefinite. A pivot of at most ``least`` is rounding, and its row is zero.
    The CPU stops at the first such row, where a device would be waited for.
    """
    xp = namespace(matrices)
    each = indices(matrices)
    rows = []
    for _ in range(count):
        entries = diagonal(matrices)
        pivot = xp.amax(entries, 1)
        scale = xp.where(pivot > least, pivot**-0.5, 0.0)
        rows.append(matrices[each, entries.argmax(1)] * scale[:, None])
        matrices = matrices - rows[-1][:, :, None] * rows[-1][:, None]
        if is_numpy(scale) and not scale.any():
            break
    return xp.stack(rows, axis=1), matrices


def _first_definite(matrices: Array, steps: Array, lengths: Array) -> float:
    trials = iter(lengths)
    length = next(trials)
    for matrix, step in zip(matrices, steps, strict=True):
        while not _has_root(matrix + length * step):
            if (length := next(trials, None)) is None:
                return np.nan
    return length


def _has_root(matrix: Array) -> bool:
    return not dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)[1]


def _lu_solver_on_device(matrices: Tensor) -> Callable[[Any], Any]:
    B, order, _ = matrices.shape
    size = 1 if order >= (LARGE_ORDER if B <= FEW_MATRICES else HUGE_ORDER) else B
    with without_magma(matrices):
        factors = side_by_side(torch.linalg.lu_factor_ex, matrices.split(size))
    lus, pivots, _ = zip(*factors, strict=True)

    def solve(rhs: Tensor) -> Tensor:
        with without_magma(matrices):
            parts = side_by_side(torch.linalg.lu_solve, lus, pivots, rhs[:, :, None].split(size))
        return torch.cat(parts)[:, :, 0]

    return solve


def _solve_triangular(roots: Tensor, rhs: Array, upper: bool, left: bool) -> Tensor:
    copies = math.ceil(LEAST_TRIANGLES / len(roots)) if len(roots) > 2 else 1
    repeated = roots.expand(copies, *roots.shape)
    return torch.linalg.solve_triangular(repeated, rhs, upper=upper, left=left)[0]


def _cholesky(matrices: Tensor) -> Tensor:
    root, failed = torch.linalg.cholesky_ex(matrices)
    return root.masked_fill(failed[:, None, None] != 0, torch.nan)
