"""Values as JSON and NumPy arrays, which are read without pickle.

A value that JSON lacks is an object with one key, which names its kind.
"""

from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array

from rsvm_torch.solver.solution import Solution


def encode(value: Any, arrays: dict[str, Any]) -> Any:
    """``value`` in JSON's types. Its arrays are added to ``arrays``."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [encode(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, Solution):
        return {"solution": encode(vars(value), arrays)}
    if isinstance(value, torch.Tensor):
        return {"tensor": encode(value.numpy(), arrays)}
    if isinstance(value, csr_array):
        return {"sparse": encode(((value.data, value.indices, value.indptr), value.shape), arrays)}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"objects": encode(value.tolist(), arrays)}
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    raise TypeError(type(value))


def decode(value: Any, arrays: dict[str, Any]) -> Any:
    """What ``encode`` was given."""
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    builders: dict[str, Any] = {
        "tuple": tuple,
        "dict": dict,
        "solution": lambda fields: Solution(**fields),
        "tensor": torch.tensor,
        "sparse": _sparse,
        "objects": lambda items: np.array(items, dtype=object),
        "array": arrays.__getitem__,
    }
    ((kind, content),) = value.items()
    return builders[kind](decode(content, arrays))


def _sparse(parts: tuple[tuple[np.ndarray, ...], tuple[int, int]]) -> csr_array:
    matrix = csr_array(*parts)
    matrix.check_format()  # an index out of range would otherwise be read as memory
    return matrix
