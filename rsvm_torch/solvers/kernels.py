"""The twins of the functions in ``arrays.py`` for Numba, on loops and SciPy's BLAS and LAPACK.

LAPACK reads a C-ordered matrix as its transpose, so its upper triangle is our lower one.
"""

from typing import Any, cast

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from rsvm_torch.arrays import Array, Group

BLOCK_ROWS = 128  # scaled rows are collected in a block that stays in cache
# As plain integers, Numba would compile a function again for each of them.
UPPER, PLAIN, TRANSPOSED, VECTORS = (cast(int, np.int64(ord(letter))) for letter in "UNTV")


def _routine(module: str, name: str, n_arguments: int) -> Any:
    """Link by name, not by address: an address would keep Numba from caching the code."""
    symbol = f"rsvm_torch_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.{module}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * n_arguments))


dsyrk = _routine("cython_blas", "dsyrk", 10)
dgemm = _routine("cython_blas", "dgemm", 13)
dposv = _routine("cython_lapack", "dposv", 8)
dsyevd = _routine("cython_lapack", "dsyevd", 11)


def _int(value: int) -> Array:
    """An integer that Fortran can take by reference; a letter goes in its first byte."""
    cell = np.empty(1, np.int32)
    cell[0] = value
    return cell


def _add_outer_products(result: Array, vectors: Array, count: int, how: int) -> None:
    """Add to the lower triangle the outer products of ``count`` rows (or, transposed, columns)."""
    order, one = _int(len(result)).ctypes, np.ones(1).ctypes
    dsyrk(
        _int(UPPER).ctypes, _int(how).ctypes, order, _int(count).ctypes, one, vectors.ctypes,
        _int(vectors.shape[1]).ctypes, one, result.ctypes, order,
    )  # fmt: skip


def _product(left: Array, right: Array, how: int, n_columns: int) -> Array:
    """``left @ right`` or ``left @ right.T``, in far less code to compile than Numba's own."""
    result, depth = np.empty((len(left), n_columns)), _int(left.shape[1]).ctypes
    dgemm(
        _int(how).ctypes, _int(PLAIN).ctypes, _int(n_columns).ctypes, _int(len(left)).ctypes, depth,
        np.ones(1).ctypes, right.ctypes, _int(right.shape[1]).ctypes, left.ctypes, depth,
        np.zeros(1).ctypes, result.ctypes, _int(n_columns).ctypes,
    )  # fmt: skip
    return result


def _mirrored(matrix: Array) -> Array:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    return matrix


def across(partial: Array, group: Group) -> Array:
    return partial


def total(a: Array, b: Array, group: Group) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


def inner(a: Array, b: Array) -> float:
    result = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result += a[i, j] * b[i, j]
    return result


def zeros(like: Array, n_rows: int, n_columns: int) -> Array:
    return np.zeros((n_rows, n_columns))


def with_row(matrix: Array, row: Array) -> Array:
    result = np.empty((len(matrix) + 1, len(row)))
    for i in range(len(matrix)):
        for j in range(len(row)):
            result[i, j] = matrix[i, j]
    for j in range(len(row)):
        result[len(matrix), j] = row[j]
    return result


def project(U: Array, X: Array) -> Array:
    return _product(U, X, TRANSPOSED, len(X))


def combine(weights: Array, X: Array) -> Array:
    return _product(weights, X, PLAIN, X.shape[1])


def times(matrix: Array, row: Array) -> Array:
    result = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(row)):
            result[i, j] = matrix[i, j] * row[j]
    return result


def column_inner(a: Array, b: Array) -> Array:
    result = np.zeros(a.shape[1])
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[j] += a[i, j] * b[i, j]
    return result


def gram(X: Array, weight: Array, group: Group) -> Array:
    n, p = X.shape
    result, rows, filled = np.zeros((p, p)), np.empty((BLOCK_ROWS, p)), 0
    for i in range(n):
        if weight[i] != 0:
            root = np.sqrt(weight[i])
            for j in range(p):
                rows[filled, j] = root * X[i, j]
            filled += 1
        if filled == BLOCK_ROWS or i == n - 1:
            _add_outer_products(result, rows, filled, PLAIN)
            filled = 0
    return _mirrored(result)


def eigen(matrix: Array) -> tuple[Array, Array]:
    n = len(matrix)
    values, work = np.empty(n), np.empty(1 + 6 * n + 2 * n * n)
    indices, order = np.empty(3 + 5 * n, np.int32), _int(n).ctypes
    dsyevd(
        _int(VECTORS).ctypes, _int(UPPER).ctypes, order, matrix.ctypes, order, values.ctypes,
        work.ctypes, _int(len(work)).ctypes, indices.ctypes, _int(len(indices)).ctypes,
        _int(0).ctypes,
    )  # fmt: skip
    return values, matrix


def plus_identity(matrix: Array) -> Array:
    for i in range(len(matrix)):
        matrix[i, i] += 1.0
    return matrix


def solve_definite(matrix: Array, rows: Array) -> Array:
    result, order, info = rows * 1.0, _int(len(matrix)).ctypes, _int(0)
    upper, count = _int(UPPER).ctypes, _int(len(rows)).ctypes
    dposv(upper, order, count, matrix.ctypes, order, result.ctypes, order, info.ctypes)
    return result if info[0] == 0 else result * np.nan


def nonzero_columns(matrix: Array) -> Array:
    index, found = np.empty(matrix.shape[1], np.int64), 0
    for j in range(matrix.shape[1]):
        for i in range(matrix.shape[0]):
            if matrix[i, j] != 0:
                index[found] = j
                found += 1
                break
    return index[:found]


def take_rows(matrix: Array, index: Array) -> Array:
    result = np.empty((len(index), matrix.shape[1]))
    for i in range(len(index)):
        for j in range(matrix.shape[1]):
            result[i, j] = matrix[index[i], j]
    return result


def take_columns(matrix: Array, index: Array) -> Array:
    result = np.empty((len(matrix), len(index)))
    for i in range(len(matrix)):
        for j in range(len(index)):
            result[i, j] = matrix[i, index[j]]
    return result


def entrywise_grams(Z: Array, H: Array) -> Array:
    n = len(Z)
    result = np.zeros((n, n))
    _add_outer_products(result, Z, Z.shape[1], TRANSPOSED)
    for i in range(n):
        for j in range(i + 1):
            weight = 0.0
            for a in range(len(H)):
                weight += H[a, i] * H[a, j]
            result[i, j] *= weight
    return _mirrored(result)


def kronecker_gram(H: Array, X: Array, index: Array, block: Array, group: Group) -> Array:
    m, p = len(H), X.shape[1]
    result, rows = np.zeros((m * p, m * p)), np.empty((BLOCK_ROWS, m * p))
    for a in range(m):
        for i in range(p):
            for j in range(i + 1):
                result[a * p + i, a * p + j] = block[i, j]
    for start in range(0, len(index), BLOCK_ROWS):
        count = min(BLOCK_ROWS, len(index) - start)
        for i in range(count):
            x = X[index[start + i]]
            for a in range(m):
                h = H[a, index[start + i]]
                part = rows[i, a * p : (a + 1) * p]
                for j in range(p):
                    part[j] = h * x[j]
        _add_outer_products(result, rows, count, PLAIN)
    return _mirrored(result)
