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
DEVICE_BLOCK_ENTRIES = 2**25  # 256 MB: a kernel on a smaller block ends before the next is launched
LEAST_BLOCK_ROWS = 1024  # thinner blocks starve a matrix product


def namespace(array: Array | Tensor) -> ModuleType:
    """The module whose functions take ``array``."""
    return np if isinstance(array, np.ndarray) else array_namespace(array)


def is_numpy(array: Array) -> bool:
    """Whether ``array`` is the CPU's. The solver takes any tensor to be on a device."""
    return not isinstance(array, Tensor)


def from_tensor(tensor: Tensor) -> Array:
    """The solver's view of a detached tensor."""
    return tensor.numpy() if tensor.device.type in NUMPY_DEVICES else cast(Array, tensor)


def as_tensor(array: Array | Tensor) -> Tensor:
    """A view of ``array``, on its own device whatever torch's default is."""
    return array if isinstance(array, Tensor) else torch.from_numpy(np.asarray(array))


def to_numpy(array: Array) -> Array:
    """``array`` on the CPU."""
    return array.cpu().numpy() if isinstance(array, Tensor) else array


def beside(like: Array, values: Array) -> Array:
    """NumPy's ``values`` in the library and on the device of ``like``, without waiting for it."""
    if is_numpy(like):
        return np.asarray(values)
    return cast(Array, torch.tensor(values, device="cpu").to(like.device, non_blocking=True))


def zeros(like: Array, *shape: int) -> Array:
    """Zeros with the type and the device of ``like``."""
    return namespace(like).zeros(shape, dtype=like.dtype, device=like.device)


def indices(like: Array) -> Array:
    """The positions along the first axis of ``like``."""
    return namespace(like).arange(len(like), device=like.device)


def take(record: Record, which: Array) -> Record:
    """Some of the problems, from each field of a named tuple."""
    return _by_field(lambda field: None if field is None else field[which], record)


def put(record: Record, which: Array, some: Record) -> Record:
    """A copy of ``record``, with ``some`` in place of the problems that ``take`` would give."""

    def replaced(field: Array, theirs: Array) -> Array:
        field = namespace(field).asarray(field, copy=True)
        field[which] = theirs
        return field

    return _by_field(replaced, record, some)


def chosen(mask: Array, where_set: Record, elsewhere: Record) -> Record:
    """Each problem from one of two named tuples, as the ``(B,)`` ``mask`` says."""
    where = namespace(mask).where
    return _by_field(
        lambda one, other: where(for_each(mask, one), one, other), where_set, elsewhere
    )


def _by_field(function: Callable[..., Any], *records: Record) -> Record:
    """A named tuple like the ``records``, which may hold others."""
    return type(records[0])(
        *(
            _by_field(function, *fields) if isinstance(fields[0], tuple) else function(*fields)
            for fields in zip(*records, strict=True)
        )
    )


def padded(U: Array, n_rows: int) -> Array:
    """``(B, m, p)`` with rows of zeros added, until it has ``n_rows``."""
    B, m, p = U.shape
    return U if m >= n_rows else namespace(U).concat([U, zeros(U, B, n_rows - m, p)], axis=1)


def row_blocks(like: Array, n_rows: int, width: int) -> Iterator[slice]:
    """Cut ``n_rows`` rows of ``width`` entries into blocks that suit the device of ``like``."""
    entries = BLOCK_ENTRIES if is_numpy(like) else DEVICE_BLOCK_ENTRIES
    size = max(LEAST_BLOCK_ROWS, entries // width)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def for_each(values: Array, like: Array) -> Array:
    """``(B,)`` values, with the axes that spread each over its problem's part of ``like``."""
    return values.reshape((-1,) + (1,) * (like.ndim - 1))


def diagonal(matrices: Array) -> Array:
    """A view of the diagonals along the last two axes, which may be written to."""
    return namespace(matrices).einsum("...ii->...i", matrices)


# torch's einsum and vecdot would make each of these inner products a matrix product of its own.
def row_inner(a: Array, b: Array) -> Array:
    """The inner products along the last axis."""
    return np.vecdot(a, b) if is_numpy(a) else (a * b).sum(-1)


def inner(a: Array, b: Array) -> Array:
    """``(B,)`` the sum of the entrywise product of each pair of matrices."""
    return np.einsum("bij,bij->b", a, b) if is_numpy(a) else (a * b).sum((1, 2))


def column_inner(a: Array, b: Array) -> Array:
    """``(B, n)`` the inner product of each column of ``a`` with the same column of ``b``."""
    return np.einsum("bin,bin->bn", a, b) if is_numpy(a) else (a * b).sum(1)
