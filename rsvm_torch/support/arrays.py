"""The arrays that the solver works on: NumPy's on the CPU, and torch's on any other device.

Every array has the problems of a batch along its first axis, and the rows of ``X`` along its last.
"""

from collections.abc import Iterator
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import torch
from array_api_compat import array_namespace
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv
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
    """``rhs @ inverse(matrix)`` by Cholesky; NaN where that fails. It overwrites ``matrices``.

    The array standard has no factorisation that survives the failure of one matrix in a batch.
    """
    if isinstance(matrices, Tensor):
        root, failed = torch.linalg.cholesky_ex(matrices)
        solved = torch.cholesky_solve(rhs.mT, root).mT
        return solved.masked_fill(failed[:, None, None] != 0, torch.nan)
    result = np.empty(rhs.shape)
    for i, matrix in enumerate(matrices):
        _, solved, failed = dposv(matrix.T, rhs[i].T, lower=True, overwrite_a=True)
        result[i] = np.nan if failed else solved.T
    return result
