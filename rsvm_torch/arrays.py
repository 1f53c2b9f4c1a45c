"""The array operations that torch and Numba spell differently.

The loss, the certificate and the Newton method are *portable*: they use arithmetic and the
functions below, and nothing else. Called with tensors they run in torch, on any device.
``solvers/kernels.py`` holds a twin of each function here, with which Numba compiles the same
source.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import torch
import torch.distributed as dist

Array: TypeAlias = Any
"""A float64 tensor or, inside compiled code, a NumPy array."""

Group: TypeAlias = Any
"""The process group over which the rows are sharded, or ``None``."""

BLOCK_ENTRIES = 2**17  # 1 MB: a block of rows stays in cache, and X is never copied whole
LEAST_BLOCK_ROWS = 256  # thinner blocks starve a matrix product


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut ``n_rows`` rows of ``width`` entries into blocks."""
    size = max(LEAST_BLOCK_ROWS, BLOCK_ENTRIES // width)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def across(partial: Array, group: Group) -> Array:
    """Add up, in place, a sum over rows of which each rank holds a part."""
    if group is not None:
        dist.all_reduce(partial, group=group)
    return partial


def total(a: Array, b: Array, group: Group) -> float:
    """``Σ a_i b_i`` over the rows of every rank."""
    return float(across(a @ b, group))


def inner(a: Array, b: Array) -> float:
    """The sum of the entrywise product of two matrices."""
    return float((a * b).sum())


def zeros(like: Array, n_rows: int, n_columns: int) -> Array:
    """A zero matrix on the device of ``like``."""
    return like.new_zeros(n_rows, n_columns)


def with_row(matrix: Array, row: Array) -> Array:
    """``matrix`` with one more row at the bottom."""
    return torch.cat([matrix, row[None]])


def project(U: Array, X: Array) -> Array:
    """``U X'``. With few rows in ``U``, BLAS is three times as fast in this order."""
    return (X @ U.T).T.contiguous()


def combine(weights: Array, X: Array) -> Array:
    """``weights X``."""
    return weights @ X


def times(matrix: Array, row: Array) -> Array:
    """Each row of ``matrix`` times ``row``, entry by entry."""
    return matrix * row


def column_inner(a: Array, b: Array) -> Array:
    """The inner product of each column of ``a`` with the same column of ``b``."""
    return (a * b).sum(0)


def gram(X: Array, weight: Array, group: Group) -> Array:
    """``Σ weight_i x_i x_i'`` for ``weight ≥ 0``."""
    n, p = X.shape
    result = X.new_zeros(p, p)
    half = p // 2
    for block in row_blocks(n, p):  # symmetry saves a quarter of the work
        rows = X[block]
        weighted = rows * weight[block, None]
        result[:half].addmm_(rows[:, :half].T, weighted)
        result[half:, half:].addmm_(rows[:, half:].T, weighted[:, half:])
    result[half:, :half] = result[:half, half:].T
    return across(result, group)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as rows. Overwrites the symmetric ``matrix``."""
    values, vectors = torch.linalg.eigh(matrix.T, out=(matrix.new_empty(len(matrix)), matrix.T))
    return values, vectors.T


def plus_identity(matrix: Array) -> Array:
    """Add the identity in place."""
    matrix.diagonal().add_(1.0)
    return matrix


def solve_definite(matrix: Array, rows: Array) -> Array:
    """``rows @ inverse(matrix)``, or NaN if ``matrix`` is not positive definite. Overwrites it."""
    info = torch.empty((), dtype=torch.int32, device=matrix.device)
    root, info = torch.linalg.cholesky_ex(matrix.T, out=(matrix.T, info))
    if info != 0:
        return torch.full_like(rows, torch.nan)
    half = torch.linalg.solve_triangular(root, rows.T, upper=False)
    return torch.linalg.solve_triangular(root.T, half, upper=True).T


def nonzero_columns(matrix: Array) -> Array:
    """The indices of the columns that hold a nonzero entry."""
    return matrix.any(0).nonzero()[:, 0]


def take_rows(matrix: Array, index: Array) -> Array:
    """A copy of the rows that ``index`` names."""
    return matrix[index]


def take_columns(matrix: Array, index: Array) -> Array:
    """A copy of the columns that ``index`` names."""
    return matrix[:, index]


def entrywise_grams(Z: Array, H: Array) -> Array:
    """The entrywise product of ``ZZ'`` and ``H'H``."""
    return (Z @ Z.T).mul_(H.T @ H)


def kronecker_gram(H: Array, X: Array, index: Array, block: Array, group: Group) -> Array:
    """``I ⊗ block + Σ (h_i ⊗ x_i)(h_i ⊗ x_i)'`` over ``index``; ``h_i`` is a column of ``H``."""
    order = len(H) * X.shape[1]
    result = X.new_zeros(order, order)
    for part in row_blocks(len(index), order):
        rows = (H.T[index[part], :, None] * X[index[part], None, :]).reshape(-1, order)
        result.addmm_(rows.T, rows)
    return across(result, group).add_(torch.block_diag(*[block] * len(H)))
