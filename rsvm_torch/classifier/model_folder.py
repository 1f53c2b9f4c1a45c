"""A model's folder, which holds a whole model at every moment of a save.

The folder itself is never renamed or removed. Each save writes a new subfolder of parts, and then
replaces ``model.json``, which names that subfolder and has the SHA-256 of each file in it. That one
rename is the commit. Parts that it does not name are swept away by this save or by the next.

Saves need no lock. Each creates its pending ``model.json`` before its parts, and a sweep deletes
the pending file before it looks whether those parts are in use. So swept parts are never committed.
"""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.migrations.classifier import upgraded_manifest
from rsvm_torch.support.files import WriteError, flush_files, require_writable
from rsvm_torch.support.listing import listed

FORMAT = "rsvm_torch.classifier"
VERSION = 2
MANIFEST = "model.json"
PARTS = re.compile(r"parts-[0-9a-f]{16}")
PENDING = ".json"  # after the name of the parts
LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # that file managers leave


class Manifest(NamedTuple):
    """The content of ``model.json``.

    Attributes:
        parts: the name of the subfolder. It is empty if the parts lie loose in the folder.
        files: the digest of each file, by its path among the parts.
        replaced: the same for loose parts that were replaced, which a killed save may leave.
    """

    parts: str
    files: Mapping[str, str]
    replaced: Mapping[str, str]


@contextmanager
def new_parts(folder: Path) -> Iterator[Path]:
    """An empty folder, whose files become the model in ``folder`` once they are all on disk."""
    require_replaceable(folder)
    target = folder.resolve()
    is_new = not target.exists()
    parts = target / f"parts-{secrets.token_hex(8)}"
    try:
        target.mkdir(exist_ok=True)
        _sweep(target)  # since leftovers take room
        with _committing(parts):
            yield parts
    except OSError as error:
        raise WriteError.of(error, folder) from error
    finally:
        if is_new:
            with suppress(OSError):
                target.rmdir()  # if it is still empty
    with suppress(OSError):  # the model is saved, and the next sweep takes what is left
        _sweep(target)


def require_replaceable(path: Path) -> None:
    """Raise unless a model can be written there, and it holds no files but an earlier model's."""
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not path.exists():
        require_writable(path)
        return
    if not path.is_dir():
        raise FileExistsError(f"Cannot write the folder {path}: there is a file of that name.")
    if present := [name for name in _files(path) if not _parts_of(name)]:
        try:
            manifest = read_manifest(path)
        except ValueError as error:
            raise FileExistsError(f"{error} It is not replaced; name another folder.") from None
        own = {MANIFEST, *_loose_files(path, manifest)}
        others = [name for name in present if name not in own]
        if manifest.parts:
            added = (name for name in _files(path / manifest.parts) if name not in manifest.files)
            others += [f"{manifest.parts}/{name}" for name in added]
        if others:
            raise FileExistsError(
                f"{path} is not replaced, since it also holds {listed(others)}. Move those, or "
                "name another folder."
            )
    require_writable(path / MANIFEST)


def read_manifest(folder: Path) -> Manifest:
    if not folder.exists():
        raise FileNotFoundError(f"The model {folder} does not exist.")
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} is not a saved ConicClassifier: it has no file {MANIFEST}.")
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        is_ours = content["format"] == FORMAT
        if is_ours and content["version"] <= VERSION:
            return _parsed(content)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        is_ours = False
    if not is_ours:
        raise ValueError(f"{folder} is not a saved ConicClassifier, or its {MANIFEST} is damaged.")
    raise ValueError(
        f"{folder} has format version {content['version']}, and this release reads up to "
        f"{VERSION}. Upgrade rsvm-torch."
    )


def require_whole(
    folder: Path, manifest: Manifest, needed: Collection[str], closed: Collection[str]
) -> None:
    """Raise for a missing or changed file, and for a further one in the ``closed`` subfolders."""
    parts = folder / manifest.parts
    present = _files(parts)
    enclosed = (name for name in present if name.partition("/")[0] in closed)
    for name in dict.fromkeys([*needed, *manifest.files, *enclosed]):
        if name not in present:
            problem = "is missing"
        elif name not in manifest.files:
            problem = "does not belong to it"
        elif _digest(parts / name) != manifest.files[name]:
            problem = "has changed since it was saved"
        else:
            continue
        raise ValueError(f"The model {folder} is damaged: {Path(manifest.parts, name)} {problem}.")


def _parsed(content: dict) -> Manifest:
    content = upgraded_manifest(content)
    parts = content["parts"]
    if parts != "" and not PARTS.fullmatch(parts):
        raise ValueError(parts)
    return Manifest(parts, {**content["files"]}, {**content["replaced"]})


@contextmanager
def _committing(parts: Path) -> Iterator[None]:
    folder = parts.parent
    pending = parts.with_suffix(PENDING)
    pending.touch()
    try:
        parts.mkdir()
        yield
        flush_files(parts)
        digests = {name: _digest(parts / name) for name in _files(parts)}
        for name in digests:  # safetensors are written for their owner alone
            shutil.copymode(pending, parts / name)
        replaced = {name: _digest(folder / name) for name in _loose_files(folder, _current(folder))}
        manifest = Manifest(parts.name, digests, replaced)
        content = {"format": FORMAT, "version": VERSION, **manifest._asdict()}
        with pending.open("r+") as file:  # which fails if another save has swept it away
            file.write(json.dumps(content, indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())
        pending.replace(folder / MANIFEST)
    except Exception as error:
        if pending.exists():
            raise
        raise OSError(None, "another save into it ran at the same time") from error
    finally:
        _discard(parts)


def _sweep(folder: Path) -> None:
    """Delete what earlier saves wrote, and the model no longer uses."""
    names = {_parts_of(path.name) for path in folder.iterdir()} - {""}
    for name in names:
        _discard(folder / name)
    manifest = _current(folder)
    for name in _loose_files(folder, manifest) if manifest.parts else ():
        with suppress(OSError):  # Windows keeps a file that a loaded model has open
            (folder / name).unlink()
    for name in manifest.replaced:
        for parent in Path(name).parents[:-1]:
            if (folder / parent).resolve().is_relative_to(folder):
                with suppress(OSError):
                    (folder / parent).rmdir()  # if it is empty


def _discard(parts: Path) -> None:
    """Make sure that these parts are never committed, and delete them unless they already are."""
    parts.with_suffix(PENDING).unlink(missing_ok=True)
    if _current(parts.parent).parts != parts.name:
        shutil.rmtree(parts, ignore_errors=True)


def _current(folder: Path) -> Manifest:
    return read_manifest(folder) if (folder / MANIFEST).exists() else Manifest("", {}, {})


def _loose_files(folder: Path, manifest: Manifest) -> list[str]:
    """The parts that lie loose in the folder, whether they are in use or replaced."""
    present = _files(folder)
    if not manifest.parts:
        return [name for name in present if name in manifest.files]
    suspects = (name for name in present if name in manifest.replaced)
    return [name for name in suspects if _digest(folder / name) == manifest.replaced[name]]


def _parts_of(name: str) -> str:
    """The name of the parts to which this path within the folder belongs, or else nothing."""
    stem = name.partition("/")[0].removesuffix(PENDING)
    return stem if PARTS.fullmatch(stem) else ""


def _files(folder: Path) -> list[str]:
    paths = (path for path in sorted(folder.rglob("*")) if path.is_symlink() or not path.is_dir())
    kept = (path for path in paths if path.name not in LITTER and not path.name.startswith("._"))
    return [path.relative_to(folder).as_posix() for path in kept]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
