"""The saved form of a ``ConicClassifier``: a folder of JSON, NumPy arrays and safetensors.

``model_folder`` keeps it whole. Its parts are:

- ``state.json`` and ``state.npz``: the settings, the attributes, and how each column is read;
- ``linear.npz``: the linear model, in the estimators' own format;
- ``text/`` and ``picture/``: the encoders, as sentence-transformers and transformers save them.
"""

import json
import os
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.columns.embedding import AUTO, NamedEncoder, load_encoder
from rsvm_torch.classifier.columns.state import State, from_state, state_of
from rsvm_torch.classifier.embedded import TableReader
from rsvm_torch.classifier.linear import LinearPart
from rsvm_torch.classifier.model_folder import (
    Manifest,
    new_parts,
    read_manifest,
    require_replaceable,
    require_whole,
)
from rsvm_torch.linear.estimators.storage import decode, encode, fitted_attributes

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

__all__ = ["load", "require_replaceable", "save"]

STATE, ARRAYS, LINEAR = "state.json", "state.npz", "linear.npz"

Model = TypeVar("Model", bound="BaseEstimator")


def save(model: "BaseEstimator", path: str | PathLike[str]) -> None:
    fitted = fitted_attributes(model)
    linear, reader = fitted.pop("_linear_"), fitted.pop("_reader_")
    with new_parts(Path(path)) as parts:
        state = {"settings": _plain_settings(model), "fitted": fitted}
        state["encoder_options"] = _encoder_options(model.encoder)
        state["reader"] = reader and _saved_reader(reader, parts)
        arrays: dict[str, Any] = {}
        (parts / STATE).write_text(json.dumps(encode(state, arrays)))
        np.savez(parts / ARRAYS, **arrays)
        linear.save(parts / LINEAR)


def load(cls: type[Model], path: str | PathLike[str]) -> Model:
    """It starts again if a save commits meanwhile, since that takes the earlier parts away."""
    folder = Path(path)
    while True:
        manifest = read_manifest(folder)
        try:
            model = _load_parts(cls, folder, manifest)
        except (OSError, ValueError):
            if read_manifest(folder) == manifest:
                raise
        else:
            if read_manifest(folder) == manifest:
                return model


def _load_parts(cls: type[Model], folder: Path, manifest: Manifest) -> Model:
    # A further file beside an encoder's could change how that is loaded.
    require_whole(folder, manifest, needed=(STATE, ARRAYS, LINEAR), closed=(TEXT, PICTURE))
    parts = folder / manifest.parts
    try:
        with np.load(parts / ARRAYS, allow_pickle=False) as archive:
            state = decode(json.loads((parts / STATE).read_text()), dict(archive))
        model = cls(**state["settings"] | {"encoder": _encoder_setting(state)})
        vars(model).update(state["fitted"])
        model._linear_ = LinearPart.load(parts / LINEAR)
        model._reader_ = state["reader"] and _loaded_reader(state["reader"], parts)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"The model {folder} cannot be loaded: {error}") from error
    return model


def _plain_settings(model: "BaseEstimator") -> dict[str, Any]:
    """An ``Encoder`` is stored as its name, and a generator of random numbers as ``None``."""
    settings = model.get_params(deep=False)
    settings.pop("device", None)  # which belongs to a computer, and not to the model
    encoder = settings["encoder"]
    if encoder is not None:
        settings["encoder"] = os.fspath(
            encoder if isinstance(encoder, str | PathLike) else encoder.name
        )
    settings["kinds"] = settings["kinds"] and dict(settings["kinds"])
    if isinstance(settings["random_state"], np.random.RandomState):
        settings["random_state"] = None
    return settings


def _encoder_options(encoder: Any) -> dict[str, Any]:
    """What the setting ``encoder`` holds beyond a name."""
    if encoder is None or isinstance(encoder, str | PathLike):
        return {}
    return {"image_size": encoder.image_size, "prompt": encoder.prompt}


def _encoder_setting(state: dict[str, Any]) -> str | NamedEncoder | None:
    name = state["settings"]["encoder"]
    options = state.get("encoder_options")
    if options is None:  # version 1 has those of each fitted encoder, one of which is the named
        encoders = state["reader"]["encoders"] if state["reader"] and name != AUTO else {}
        options = encoders.get(TEXT, {}) | encoders.get(PICTURE, {})
    if name is None or all(value is None for value in options.values()):
        return name
    return NamedEncoder(name, **options)


def _saved_reader(reader: TableReader, folder: Path) -> dict[str, Any]:
    """Write the encoders, and return the rest."""
    options = {}
    for kind, encoder in reader.encoders.items():
        from rsvm_torch.pretrained.saving import save_encoder

        options[kind] = save_encoder(encoder, folder / kind)
    columns = tuple(state_of(reader.featuriser))
    return {"columns": columns, "encoders": options, "fills": list(reader.fills)}


def _loaded_reader(state: dict[str, Any], folder: Path) -> TableReader:
    encoders = {}
    for kind in (TEXT, PICTURE):
        if options := state["encoders"].get(kind):
            name = str(folder.resolve() / kind)
            encoders[kind] = load_encoder(name, options.get("image_size"), options.get("prompt"))
    return TableReader(from_state(State(*state["columns"])), encoders, state["fills"])
