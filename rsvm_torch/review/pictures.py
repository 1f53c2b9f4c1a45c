"""The columns of a table that hold paths of pictures, and the files that they name."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from rsvm_torch.review.columns import MOST
from rsvm_torch.review.names import base_name
from rsvm_torch.review.table import Table
from rsvm_torch.review.values import is_missing, tidy

# Pillow needs a plug-in for HEIC. Without one, those files are named as unreadable.
ENDINGS = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".webp", ".avif", ".heic", ".heif", ".gif"),
    *(".bmp", ".tif", ".tiff", ".jp2", ".pbm", ".pgm", ".ppm", ".pnm", ".tga"),
)
SAMPLE_CELLS = 200  # from which a column is recognised, and its folder found


class PictureColumn:
    """Paths that are relative to the ``folder``, unless they are absolute."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digests: dict[str, str | None] = {}

    def path(self, cell: str) -> Path:
        """The file that a cell names. It may have been typed with spaces, or on Windows."""
        exact = self.folder / cell
        return exact if os.path.isfile(exact) else self.folder / cell.strip().replace("\\", "/")

    def digest(self, cell: str) -> str | None:
        """Of the file's bytes; ``None`` if there is no such file, or it cannot be opened."""
        if cell not in self._digests:
            self._digests[cell] = _file_digest(self.path(cell))
        return self._digests[cell]


def is_picture_name(name: str) -> bool:
    return name.strip().lower().endswith(ENDINGS)


def names_pictures(table: Table, j: int) -> bool:
    """Whether column ``j`` looks like paths of pictures, whether or not they exist."""
    cells = _sample(table, j)
    return sum(map(is_picture_name, cells)) > MOST * len(cells)


def find_pictures(table: Table, positions: Iterable[int], source: Path) -> dict[int, PictureColumn]:
    """By position, the columns of paths whose files are found from the table's file ``source``.

    They may be relative to its folder, to the folder that it is named after, or to the current one.
    """
    folders = [source.parent, source.parent / base_name(source), Path()]
    found = {}
    for j in positions:
        if names_pictures(table, j):
            cells = _sample(table, j)
            counts = [_n_files(PictureColumn(folder), cells) for folder in folders]
            if max(counts):
                found[j] = PictureColumn(folders[counts.index(max(counts))])
    return found


def _sample(table: Table, j: int) -> list[str]:
    """Filled cells from all over a column."""
    cells = [cell for cell in table.column(j) if cell]
    step = max(len(cells) // SAMPLE_CELLS, 1)
    return [cell for cell in cells[::step] if not is_missing(tidy(cell))]


def _n_files(column: PictureColumn, cells: Sequence[str]) -> int:
    return sum(os.path.isfile(column.path(cell)) for cell in cells)


def _file_digest(path: Path) -> str | None:
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
