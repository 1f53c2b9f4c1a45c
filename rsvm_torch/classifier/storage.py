"""The stored forms of a ``ConicClassifier``: the state of a pickle, and a folder with no code.

``model_folder`` keeps the folder whole. Its parts are:

- ``state.json`` and ``state.npz``: the settings, the attributes, the model, and how each column is
  read;
- ``text/`` and ``picture/``: the encoders, as sentence-transformers and transformers save them.
"""

import json
import os
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from torch import nn

from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.columns.embedding import NamedEncoder, load_encoder
from rsvm_torch.classifier.ensemble import Ensemble
from rsvm_torch.classifier.model_folder import (
    Manifest,
    new_parts,
    read_manifest,
    require_replaceable,
    require_whole,
)
from rsvm_torch.classifier.reader import TableReader
from rsvm_torch.linear.estimators.codec import decode, encode
from rsvm_torch.linear.estimators.storage import fitted_attributes, read_state
from rsvm_torch.migrations import classifier as migrations
from rsvm_torch.support.devices import on_cpu

__all__ = ["live_state", "load", "require_replaceable", "save", "stored_state"]

STATE, ARRAYS = "state.json", "state.npz"

Model = TypeVar("Model", bound=BaseEstimator)
State = dict[str, Any]


def stored_state(attributes: State) -> State:
    """Plain values, and encoders that are on the CPU, so that a pickle opens anywhere."""
    state = _plain_state(attributes)
    if isinstance(state["encoder"], nn.Module):
        state["encoder"] = on_cpu(state["encoder"])
    if reader := state.get("_reader_"):
        reader["encoders"] = {kind: on_cpu(own) for kind, own in reader["encoders"].items()}
    return state


def live_state(stored: State) -> State:
    state = migrations.upgraded_pickle(stored)
    if isinstance(state["encoder"], dict):
        state["encoder"] = NamedEncoder(**state["encoder"])
    if "_model_" in state:
        state["_model_"] = Ensemble.from_state(state["_model_"])
        state["_reader_"] = state["_reader_"] and TableReader.from_state(state["_reader_"])
    return state


def save(model: BaseEstimator, path: str | PathLike[str]) -> None:
    fitted = fitted_attributes(_plain_state(vars(model)))
    with new_parts(Path(path)) as parts:
        if reader := fitted["_reader_"]:
            reader["encoders"] = _saved_encoders(reader["encoders"], parts)
        arrays: dict[str, Any] = {}
        state = encode({"settings": _plain_settings(model), "fitted": fitted}, arrays)
        (parts / STATE).write_text(json.dumps(state))
        np.savez(parts / ARRAYS, **arrays)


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
    require_whole(folder, manifest, needed=(STATE, ARRAYS), closed=(TEXT, PICTURE))
    parts = folder / manifest.parts
    try:
        with np.load(parts / ARRAYS, allow_pickle=False) as archive:
            state = decode(json.loads((parts / STATE).read_text()), dict(archive))
        state = migrations.upgraded_folder(state, lambda name: read_state(parts / name))
        if reader := state["fitted"]["_reader_"]:
            reader["encoders"] = _loaded_encoders(reader["encoders"], parts)
        model = cls(**state["settings"])
        model.__setstate__(vars(model) | state["fitted"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"The model {folder} cannot be loaded: {error}") from error
    return model


def _plain_state(attributes: State) -> State:
    state = dict(attributes)
    if isinstance(state["encoder"], NamedEncoder):
        state["encoder"] = asdict(state["encoder"])
    if "_model_" in state:
        state["_model_"] = state["_model_"].state()
        state["_reader_"] = state["_reader_"] and state["_reader_"].state()
    return state


def _plain_settings(model: BaseEstimator) -> State:
    """A generator of random numbers is stored as ``None``."""
    settings = model.get_params(deep=False)
    settings.pop("device", None)  # which belongs to a computer, and not to the model
    settings["encoder"] = _plain_encoder(settings["encoder"])
    settings["kinds"] = settings["kinds"] and dict(settings["kinds"])
    if isinstance(settings["random_state"], np.random.RandomState):
        settings["random_state"] = None
    return settings


def _plain_encoder(encoder: Any) -> str | State | None:
    """Its name, or if it has options, the fields of a ``NamedEncoder``."""
    if encoder is None or isinstance(encoder, str | PathLike):
        return None if encoder is None else os.fspath(encoder)
    name = os.fspath(encoder.name)
    if encoder.image_size is None and encoder.prompt is None:
        return name
    return asdict(NamedEncoder(name, encoder.image_size, encoder.prompt))


def _saved_encoders(encoders: State, folder: Path) -> State:
    """Write them, and return the options with which each is loaded."""
    options = {}
    for kind, encoder in encoders.items():
        from rsvm_torch.pretrained.saving import save_encoder

        options[kind] = save_encoder(encoder, folder / kind)
    return options


def _loaded_encoders(options: State, folder: Path) -> State:
    kinds = [kind for kind in (TEXT, PICTURE) if kind in options]
    return {kind: load_encoder(str(folder.resolve() / kind), **options[kind]) for kind in kinds}
