"""The pictures that a column's cells name by their paths, or hold themselves."""

import base64
import hashlib
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from rsvm_torch.classifier.tables.cells import Binary
from rsvm_torch.classifier.tables.spelling import is_missing, tidy
from rsvm_torch.support.devices import on_host

# Pillow needs pillow-heif for HEIC. Without it, those files are named as unreadable.
ENDINGS = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".webp", ".avif", ".heic", ".heif", ".gif"),
    *(".bmp", ".tif", ".tiff", ".jp2", ".pbm", ".pgm", ".ppm", ".pnm", ".tga"),
)
# How a JPEG, PNG, GIF, BMP, TIFF, WebP, AVIF or HEIC file begins.
SIGNATURE = re.compile(
    rb"\xff\xd8\xff|\x89PNG|GIF8|BM|II\*\0|MM\0\*|RIFF....WEBP|....ftyp(avif|hei|mif)", re.DOTALL
)
SAMPLE_CELLS = 200  # from which a column is recognised, and its folder found
MOST = 0.9  # of those are pictures
ORIENTATION = 0x0112  # its tag in EXIF
LABEL_STUDIO_MEDIA = "/data/"  # its exports call the folder with its uploads so


class PictureFiles:
    """Paths that are relative to the ``folder``, unless they are absolute.

    Attributes:
        searched: the folders among which that one was chosen.
    """

    def __init__(self, folder: Path, searched: Sequence[Path] = ()) -> None:
        self.folder = folder
        self.searched = searched or [folder]
        self._digests: dict[str, str | None] = {}

    def item(self, cell: str) -> Path:
        """The file that a cell names. It may have been typed with spaces, or on Windows."""
        typed = cell.strip().replace("\\", "/")
        paths = (self.folder / own for own in (cell, typed, typed.removeprefix(LABEL_STUDIO_MEDIA)))
        return next(filter(os.path.isfile, paths), self.folder / typed)

    def digest(self, cell: str) -> str | None:
        """Of the file's bytes; ``None`` if there is no such file, or it cannot be opened."""
        if cell not in self._digests:
            self._digests[cell] = _file_digest(self.item(cell))
        return self._digests[cell]

    def found_share(self, cells: Sequence[str]) -> float:
        """About what share of the filled ``cells`` leads to a file."""
        sample = _sample(cells)
        return sum(os.path.isfile(self.item(cell)) for cell in sample) / max(len(sample), 1)


class PictureBytes:
    """Pictures within the table: as bytes, or as Hugging Face's objects of bytes and a path."""

    def item(self, cell: str) -> bytes:
        """Empty if the cell holds none."""
        if not isinstance(cell, Binary) or cell.startswith("["):
            return b""
        encoded = json.loads(cell).get("bytes") if cell.startswith("{") else cell
        try:
            return base64.b64decode(encoded)
        except (TypeError, ValueError):
            return b""

    def digest(self, cell: str) -> str | None:
        content = self.item(cell)
        return hashlib.sha256(content).hexdigest() if content else None


class PictureObjects(PictureFiles):
    """PIL images and arrays, each named by a cell that ``add`` makes. Other cells are paths."""

    def __init__(self) -> None:
        super().__init__(Path())
        self._objects: dict[str, Any] = {}

    def add(self, picture: Any) -> str:
        pixels = np.asarray(on_host(picture))
        described = [pixels.shape, pixels.dtype]
        if hasattr(picture, "getpalette"):
            described += [picture.mode, picture.getpalette(), picture.getexif().get(ORIENTATION)]
        digest = hashlib.sha256(repr(described).encode() + pixels.tobytes()).hexdigest()
        cell = Binary(digest)
        self._objects[cell] = picture
        self._digests[cell] = digest
        return cell

    def item(self, cell: str) -> Any:
        return self._objects[cell] if cell in self._objects else super().item(cell)

    def found_share(self, cells: Sequence[str]) -> float:
        return 1.0


Pictures: TypeAlias = PictureFiles | PictureBytes


def is_in_memory(value: object) -> bool:
    """Whether ``value`` is a PIL image, or an array or tensor with a picture's number of axes."""
    return hasattr(value, "getpalette") or getattr(value, "ndim", 0) in (2, 3)


def is_picture_name(name: str) -> bool:
    return name.strip().lower().endswith(ENDINGS)


def find_pictures(cells: Sequence[str], folders: Sequence[Path]) -> Pictures | None:
    """Paths start from whichever of the ``folders`` has most of their files, or else the first."""
    sample = _sample(cells)
    within = PictureBytes()
    if sum(bool(SIGNATURE.match(within.item(cell))) for cell in sample) > MOST * len(sample):
        return within
    if sum(map(is_picture_name, sample)) <= MOST * len(sample):
        return None
    candidates = [PictureFiles(folder, folders) for folder in folders]
    return max(candidates, key=lambda files: files.found_share(sample))


def _sample(cells: Sequence[str]) -> list[str]:
    """Filled cells from all over a column."""
    filled = [cell for cell in cells if cell]
    step = max(len(filled) // SAMPLE_CELLS, 1)
    return [own for own in filled[::step] if isinstance(own, Binary) or not is_missing(tidy(own))]


def _file_digest(path: Path) -> str | None:
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
