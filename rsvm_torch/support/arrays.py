"""The arrays that the solver works on: NumPy's on the CPU, and torch's on any other device.

Every array has the problems of a batch along its first axis, and the rows of ``X`` along its last.
"""

from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import torch
from array_api_compat import array_namespace
from numpy.typing import NDArray
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs, dtrtri
from scipy.sparse import csr_array
from torch import Tensor

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or a tensor that is used only in ways that the two libraries share."""

Matrix: TypeAlias = np.ndarray | csr_array
"""Rows on the CPU, dense or sparse."""

Record = TypeVar("Record", bound=tuple[Any, ...])

NUMPY_DEVICES = ("cpu",)  # an operation on a small array costs a third of torch's time
TINY = 1e-300  # keeps a divisor above zero
BLOCK_ENTRIES = 2**17  # 1 MB: a block of rows stays in cache, and X is never copied whole
LEAST_BLOCK_ROWS = 1024  # thinner blocks starve a matrix product


def namespace(array: Array | Tensor) -> ModuleType:
    """The module whose functions take ``array``."""
    return np if isinstance(array, np.ndarray) else array_namespace(array)


def from_tensor(tensor: Tensor) -> Array:
    """The solver's view of a detached tensor."""
    return tensor.numpy() if tensor.device.type in NUMPY_DEVICES else cast(Array, tensor)


def to_numpy(array: Array) -> Array:
    """``array`` on the CPU."""
    return array.cpu().numpy() if isinstance(array, Tensor) else array


def beside(like: Array, values: Array) -> Array:
    """NumPy's ``values`` in the library and on the device of ``like``."""
    return namespace(like).asarray(values, device=like.device)


def zeros(like: Array, *shape: int) -> Array:
    """Zeros with the type and the device of ``like``."""
    return namespace(like).zeros(shape, dtype=like.dtype, device=like.device)


def indices(like: Array) -> Array:
    """The positions along the first axis of ``like``."""
    return namespace(like).arange(len(like), device=like.device)


def take(record: Record, which: Array) -> Record:
    """Some of the problems, from each field of a named tuple."""
    fields: list[Any] = [None if field is None else field[which] for field in record]
    return type(record)(*fields)


def padded(U: Array, n_rows: int) -> Array:
    """``(B, m, p)`` with rows of zeros added, until it has ``n_rows``."""
    B, m, p = U.shape
    return U if m >= n_rows else namespace(U).concat([U, zeros(U, B, n_rows - m, p)], axis=1)


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Cut ``n_rows`` rows of ``width`` entries into blocks."""
    size = max(LEAST_BLOCK_ROWS, BLOCK_ENTRIES // width)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def inner(a: Array, b: Array) -> Array:
    """``(B,)`` the sum of the entrywise product of each pair of matrices."""
    return namespace(a).einsum("bij,bij->b", a, b)


def column_inner(a: Array, b: Array) -> Array:
    """``(B, n)`` the inner product of each column of ``a`` with the same column of ``b``."""
    return namespace(a).einsum("bin,bin->bn", a, b)


def add_to_diagonal(matrices: Array, values: Array | float) -> Array:
    """Add in place, to ``(B, p, p)``."""
    diagonal = namespace(matrices).einsum("bii->bi", matrices)
    diagonal += values
    return matrices


def solve_definite(matrices: Array, rhs: Array) -> Array:
    """``rhs @ inverse(matrix)`` by Cholesky; NaN where that fails. It overwrites ``matrices``."""
    return cholesky_solver(matrices)(rhs)


def cholesky_solver(matrices: Array) -> Callable[[Array], Array]:
    """Factor once, for several calls of ``solve_definite``.

    The array standard has no factorisation that survives the failure of one matrix in a batch.
    """
    if isinstance(matrices, Tensor):
        root, failed = torch.linalg.cholesky_ex(matrices)
        root = root.masked_fill(failed[:, None, None] != 0, torch.nan)
        return lambda rhs: torch.cholesky_solve(rhs.mT, root).mT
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
        lu, pivots, _ = torch.linalg.lu_factor_ex(matrices)
        return lambda rhs: torch.linalg.lu_solve(lu, pivots, rhs[:, :, None])[:, :, 0]
    factors = [dgetrf(matrix.T, overwrite_a=True)[:2] for matrix in matrices]  # of the transposes
    return lambda rhs: np.stack(
        [dgetrs(*factor, own, trans=1)[0] for factor, own in zip(factors, rhs, strict=True)]
    )


def whitening(matrices: Array) -> Array:
    """``R`` with ``R'R = inverse(matrix)``, by Cholesky; NaN where that fails."""
    if isinstance(matrices, Tensor):
        root, failed = torch.linalg.cholesky_ex(matrices)
        unit = torch.eye(root.shape[1], dtype=root.dtype, device=root.device)
        inverse = torch.linalg.solve_triangular(root, unit, upper=False)
        return inverse.masked_fill(failed[:, None, None] != 0, torch.nan)
    result = np.empty(matrices.shape)
    for i, matrix in enumerate(matrices):
        root, failed = dpotrf(matrix, lower=True)
        result[i] = np.nan if failed else dtrtri(root, lower=True)[0]
    return result
