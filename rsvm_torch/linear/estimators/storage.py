"""The saved form of an estimator: a NumPy ``.npz`` archive, read without pickle.

Its ``header`` entry is JSON with the format's name and version, the class, the settings and the
fitted attributes. A value that JSON lacks is an object with one key, which names its kind.

Version 2 adds to version 1: sparse landmarks, the codes for missing values, and the calibration.
Version 3 adds the indicators of missing values, without which an earlier release predicts wrongly.
Version 4 allows several codes in one column.
"""

import json
import warnings
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import torch
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator

from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.files import atomic_write

FORMAT = "rsvm_torch.estimator"
VERSION = 4
# These can be code, and prediction does not need them.
TRAINING_ONLY = ("cv", "scoring", "random_state")

Model = TypeVar("Model", bound=BaseEstimator)


def fitted_attributes(model: BaseEstimator) -> dict[str, Any]:
    """What ``fit`` has set."""
    return {name: value for name, value in vars(model).items() if _is_fitted_name(name)}


def save(model: BaseEstimator, path: str | PathLike[str]) -> None:
    """Write ``model`` to ``path``."""
    arrays: dict[str, Any] = {}
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "class": type(model).__name__}
    for part, values in (
        ("settings", model.get_params(deep=False)),
        ("fitted", fitted_attributes(model)),
    ):
        header[part] = {}
        for name, value in values.items():
            try:
                header[part][name] = encode(value, arrays)
            except TypeError:
                problem = f"{name} holds a {type(value).__name__}, which the format cannot store"
                if name not in TRAINING_ONLY:
                    raise ValueError(f"Cannot save the model: {problem}. Use pickle.") from None
                warnings.warn(
                    f"{problem}. The loaded model predicts the same, but has the default {name}.",
                    stacklevel=3,
                )
    with atomic_write(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load(cls: type[Model], path: str | PathLike[str]) -> Model:
    """Read an instance of ``cls`` from ``path``."""
    damaged = f"{path} is not a saved model, or is truncated or damaged"
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays["header"].tobytes())
            known = header["format"] == FORMAT
            newer = header["version"] > VERSION
        except Exception as error:  # a damaged archive can fail in any layer that reads it
            raise ValueError(f"{damaged} ({error}).") from error
    if not known:
        raise ValueError(f"{damaged} (its format is {header['format']!r}).")
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, and this release reads up to "
            f"{VERSION}. Upgrade rsvm-torch."
        )
    if header.get("class") != cls.__name__:
        raise ValueError(f"{path} holds a {header.get('class')}; load it with that class.")
    try:
        model = cls(**{name: decode(value, arrays) for name, value in header["settings"].items()})
        for name in filter(_is_fitted_name, header["fitted"]):
            setattr(model, name, decode(header["fitted"][name], arrays))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{damaged} ({error!r}).") from error
    return model


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")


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
