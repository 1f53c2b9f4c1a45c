"""Argument checks whose errors name the argument, the value and where it is."""

import itertools
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rsvm_torch.support.arrays import Array, as_tensor, namespace

MatrixLike: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix
Seed: TypeAlias = int | np.random.RandomState | None

WITHOUT_FLOAT64 = ("mps",)  # the CPU stands in for these devices
HOW_TO_PAD = (
    "Join problems of one size with torch.stack. Pad shorter ones with rows whose sample_weight is "
    "0, or use ConicFewShotHead, where the label -100 pads."
)


def as_float64(name: str, value: object, device: torch.device | None = None) -> Tensor:
    """A contiguous, detached float64 tensor, which shares the input's memory if it can."""
    require_dense(name, value)
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
            if array.dtype.kind not in "biufO":
                raise TypeError(f"its dtype is {array.dtype}")
            array = np.require(array, np.float64, ["C", "W"])
        except (TypeError, ValueError, RuntimeError) as error:
            if _holds_arrays(value):
                raise ValueError(f"{name} is a list of separate arrays. {HOW_TO_PAD}") from None
            raise ValueError(f"{name} must be an array of real numbers: {error}.") from None
        # NumPy calls a reversed axis of length one contiguous, but torch refuses its stride.
        value = torch.from_numpy(array.copy() if min(array.strides, default=0) < 0 else array)
    elif value.is_complex():
        raise ValueError(f"{name} must be an array of real numbers: its dtype is {value.dtype}.")
    value = value.detach().cpu() if value.device.type in WITHOUT_FLOAT64 else value.detach()
    return value.to(device=device, dtype=torch.float64).contiguous()


def require_dense(name: str, value: object) -> None:
    """Raise if ``value`` is sparse, or a nested tensor."""
    if isinstance(value, Tensor) and value.is_nested:
        raise ValueError(f"{name} is a nested tensor. {HOW_TO_PAD}")
    if scipy.sparse.issparse(value) or (
        isinstance(value, Tensor) and value.layout != torch.strided
    ):
        raise ValueError(
            f"{name} is sparse; pass a dense array or tensor. Only the X of solve and of the "
            "estimators may be sparse, and it must then be a SciPy matrix."
        )


def _holds_arrays(value: object) -> bool:
    """Whether ``value`` is a list of problems that are ragged, or are tensors."""
    if not isinstance(value, list | tuple):
        return False
    has_tensors = any(isinstance(part, Tensor) and part.ndim for part in value)
    lengths = {len(part) for part in value if isinstance(part, list | tuple | np.ndarray)}
    return has_tensors or len(lengths) > 1


def require(name: str, value: Array | Tensor, holds: Array | Tensor, rule: str) -> None:
    """Raise, naming the first entry of ``value`` where ``holds`` is false."""
    if not holds.all():
        index = (~as_tensor(holds)).nonzero()[0].tolist()
        entry = f"{name}{index}" if index else name
        found = spelled(value[tuple(index)].item())
        raise ValueError(f"{name} must {rule}, but {entry} is {found}.")


def require_cells(
    X: Array | scipy.sparse.csr_array, test: Callable[[Array], Array], rule: str
) -> None:
    """Raise, naming the first stored entry of a dense or sparse ``X`` that fails the ``test``."""
    if isinstance(X, np.ndarray):
        return require("X", X, test(X), rule)
    if not (passed := test(X.data)).all():
        entry = int(passed.argmin())
        row = np.searchsorted(X.indptr, entry, "right") - 1
        found = spelled(X.data[entry])
        raise ValueError(f"X must {rule}, but X[{row}, {X.indices[entry]}] is {found}.")


def spelled(number: float) -> str:
    """How a message shows a number."""
    return f"{number:g}".replace("nan", "NaN").replace("inf", "infinity")


def require_finite(name: str, value: Array | Tensor) -> None:
    """Raise, naming the first NaN or infinity."""
    require(name, value, namespace(value).isfinite(value), "be finite")


def require_one_order(**columns: object) -> None:
    """Raise if two of them have the same pandas index, but in different orders.

    Rows are matched by position. Whether such a pair was meant to be is anybody's guess.
    """
    indexes: dict[str, Any] = {
        name: index
        for name, value in columns.items()
        if hasattr(index := getattr(value, "index", None), "symmetric_difference")
    }
    for (first, expected), (name, index) in itertools.combinations(indexes.items(), 2):
        is_other = len(index) == len(expected) and not index.equals(expected)
        if is_other and set(index) == set(expected):
            raise ValueError(
                f"{name} has the index of {first}, but in another order. To match the rows by "
                f"index, pass {name}.loc[{first}.index]; by position, {name}.to_numpy()."
            )


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def require_count(name: str, value: object, least: int = 1) -> None:
    """Raise unless ``value`` is an integer of at least ``least``."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")


def require_positive(name: str, value: object, below: float = math.inf) -> None:
    """Raise unless ``0 < value < below``."""
    if not isinstance(value, Real) or not 0 < float(value) < below:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be a number that is positive and {limit}; got {value!r}.")


def require_share(name: str, value: object) -> None:
    """Raise unless ``0 <= value <= 1``."""
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be a number between 0 and 1; got {value!r}.")
