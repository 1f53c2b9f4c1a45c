"""The saved form of an estimator: a NumPy ``.npz`` archive, read without pickle.

Its ``header`` entry is JSON with the format's name and version, the class, the settings and the
fitted attributes, as ``codec`` writes them.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from rsvm_torch.linear.estimators.codec import decode, encode
from rsvm_torch.support.files import atomic_write

FORMAT = "rsvm_torch.estimator"
VERSION = 5
# These can be code, and prediction does not need them.
TRAINING_ONLY = ("cv", "scoring", "random_state")

Model = TypeVar("Model", bound=BaseEstimator)


def fitted_attributes(state: Mapping[str, Any]) -> dict[str, Any]:
    """What ``fit`` has set, among an estimator's attributes."""
    return {name: value for name, value in state.items() if _is_fitted_name(name)}


def save(model: BaseEstimator, path: str | PathLike[str]) -> None:
    """Write ``model`` to ``path``."""
    arrays: dict[str, Any] = {}
    header: dict[str, Any] = {"format": FORMAT, "version": VERSION, "class": type(model).__name__}
    for part, values in (
        ("settings", model.get_params(deep=False)),
        ("fitted", fitted_attributes(model.__getstate__())),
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
    state = read_state(path, cls.__name__)
    with _naming_damage(path):
        fitted = fitted_attributes(state)
        model = cls(**{name: state[name] for name in state.keys() - fitted.keys()})
        model.__setstate__(vars(model) | fitted)
    return model


def read_state(path: str | PathLike[str], class_name: str | None = None) -> dict[str, Any]:
    """The settings and the fitted attributes in a file, as they were stored."""
    with open(path, "rb") as file, _naming_damage(path):
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        is_newer = header["version"] > VERSION
    if is_newer:
        raise ValueError(
            f"{path} has format version {header['version']}, and this release reads up to "
            f"{VERSION}. Upgrade rsvm-torch."
        )
    if class_name not in (None, header.get("class")):
        raise ValueError(f"{path} holds a {header.get('class')}; load it with that class.")
    with _naming_damage(path):
        fitted = {name: own for name, own in header["fitted"].items() if _is_fitted_name(name)}
        return {name: decode(own, arrays) for name, own in (header["settings"] | fitted).items()}


@contextmanager
def _naming_damage(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged archive can fail in any layer that reads it
        raise ValueError(
            f"{path} is not a saved model, or is truncated or damaged ({error!r})."
        ) from error


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("__")
