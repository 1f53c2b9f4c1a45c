"""The saved form of a ``ConicClassifier``: a folder of JSON, NumPy arrays and safetensors.

``model.json`` has the format's name and version, and the SHA-256 of every other file:

- ``state.json`` and ``state.npz``: the settings, the attributes, and how each column is read;
- ``linear.npz``: the linear model, in the estimators' own format;
- ``text/`` and ``picture/``: the encoders, as sentence-transformers and transformers save them.
"""

import hashlib
import json
import os
import shutil
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from rsvm_torch.classifier.embedded import TableReader
from rsvm_torch.classifier.linear import LinearPart
from rsvm_torch.columns import PICTURE, TEXT
from rsvm_torch.columns.embedding import load_encoder
from rsvm_torch.columns.state import State, from_state, state_of
from rsvm_torch.estimators.storage import decode, encode, fitted_attributes
from rsvm_torch.support.files import atomic_folder, require_writable
from rsvm_torch.support.listing import listed

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

FORMAT = "rsvm_torch.classifier"
VERSION = 2
MANIFEST, STATE, ARRAYS, LINEAR = "model.json", "state.json", "state.npz", "linear.npz"
LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # that file managers leave

Model = TypeVar("Model", bound="BaseEstimator")


def save(model: "BaseEstimator", path: str | PathLike[str]) -> None:
    require_replaceable(Path(path))
    fitted = fitted_attributes(model)
    linear, reader = fitted.pop("_linear_"), fitted.pop("_reader_")
    with atomic_folder(Path(path)) as folder:
        state = {"settings": _plain_settings(model), "fitted": fitted}
        state["reader"] = reader and _saved_reader(reader, folder)
        arrays: dict[str, Any] = {}
        (folder / STATE).write_text(json.dumps(encode(state, arrays)))
        np.savez(folder / ARRAYS, **arrays)
        linear.save(folder / LINEAR)
        digests = {name: _digest(folder / name) for name in _files(folder)}
        manifest = {"format": FORMAT, "version": VERSION, "files": digests}
        (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
        for name in digests:  # safetensors are written for their owner alone
            shutil.copymode(folder / MANIFEST, folder / name)


def load(cls: type[Model], path: str | PathLike[str]) -> Model:
    folder = Path(path)
    _require_whole(folder, _manifest(folder))
    try:
        with np.load(folder / ARRAYS, allow_pickle=False) as archive:
            state = decode(json.loads((folder / STATE).read_text()), dict(archive))
        model = cls(**state["settings"])
        vars(model).update(state["fitted"])
        model._linear_ = LinearPart.load(folder / LINEAR)
        model._reader_ = state["reader"] and _loaded_reader(state["reader"], folder)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"The model {folder} cannot be loaded: {error}") from error
    return model


def require_replaceable(path: Path) -> None:
    """Raise unless a model can be written there, and nothing but an earlier model would be lost."""
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_dir():
        raise FileExistsError(f"Cannot write the folder {path}: there is a file of that name.")
    if path.is_dir() and (present := _files(path)):
        try:
            own = [MANIFEST, *_manifest(path)]
        except ValueError as error:
            raise FileExistsError(f"{error} It is not replaced; name another folder.") from None
        if others := [name for name in present if name not in own]:
            raise FileExistsError(
                f"{path} is not replaced, since it also holds {listed(others)}. Move those, or "
                "name another folder."
            )
    require_writable(path)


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


def _manifest(folder: Path) -> dict[str, str]:
    """The digest of each file, by its path within the folder."""
    if not folder.exists():
        raise FileNotFoundError(f"The model {folder} does not exist.")
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} is not a saved ConicClassifier: it has no file {MANIFEST}.")
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        is_ours = manifest["format"] == FORMAT
        is_newer = is_ours and manifest["version"] > VERSION
        digests = {} if is_newer else dict(manifest["files"].items())
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        is_ours = False
    if not is_ours:
        raise ValueError(f"{folder} is not a saved ConicClassifier, or its {MANIFEST} is damaged.")
    if is_newer:
        raise ValueError(
            f"{folder} has format version {manifest['version']}, and this release reads up to "
            f"{VERSION}. Upgrade rsvm-torch."
        )
    return digests


def _require_whole(folder: Path, digests: dict[str, str]) -> None:
    """A further file beside an encoder's could change how that is loaded."""
    present = _files(folder)
    of_encoders = (name for name in present if name.startswith((f"{TEXT}/", f"{PICTURE}/")))
    for name in dict.fromkeys([STATE, ARRAYS, LINEAR, *digests, *of_encoders]):
        if name not in present:
            problem = "is missing"
        elif name not in digests:
            problem = "does not belong to it"
        elif _digest(folder / name) != digests[name]:
            problem = "has changed since it was saved"
        else:
            continue
        raise ValueError(f"The model {folder} is damaged: {name} {problem}.")


def _files(folder: Path) -> list[str]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_symlink() or not path.is_dir())
    kept = (path for path in paths if path.name not in LITTER and not path.name.startswith("._"))
    return [path.relative_to(folder).as_posix() for path in kept]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
