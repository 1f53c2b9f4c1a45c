"""Pictures, known by the digests of their bytes. Only an embedding gives them features."""

import re
from dataclasses import dataclass

import numpy as np

from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.reading import Reading, Values
from rsvm_torch.classifier.tables import Column, TableError
from rsvm_torch.classifier.tables.pictures import LABEL_STUDIO_MEDIA, PictureFiles

LEAST_FOUND = 0.5  # of a column's files; with fewer, the paths start from somewhere else
WEB_ADDRESS = re.compile(r"\s*[a-z][a-z\d]+://", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class PictureReading(Reading):
    """A row's value is empty if it has no picture."""

    kind = "picture"

    def read(self, cells: Cells) -> Values:
        column = cells.column
        pictures = column.pictures
        digests = [(pictures and pictures.digest(cell)) or "" for cell in column.cells]
        is_absent = np.array([not digest for digest in digests], bool)
        notes = cells.misfit_notes(np.flatnonzero(is_absent & cells.filled), "a picture")
        return Values(digests, int(is_absent.sum()), notes)

    def features(self, values: list[str]) -> np.ndarray:
        return np.zeros((len(values), 0))


def are_web_addresses(column: Column) -> bool:
    is_remote = [bool(WEB_ADDRESS.match(cell)) for cell in column.cells if cell.strip()]
    return sum(is_remote) > LEAST_FOUND * len(is_remote)


def fit_picture(cells: Cells) -> PictureReading:
    """Raise if the column's paths lead nowhere."""
    table, column = cells.table, cells.column
    files = column.pictures
    if files is None:
        raise TableError(
            f"{table.name}: the column {column.name!r} holds no pictures, and no paths that end "
            "like a picture's, such as .jpg."
        )
    if not isinstance(files, PictureFiles) or files.found_share(column.cells) >= LEAST_FOUND:
        return PictureReading()
    example = next(cell for cell in column.cells if cell.strip() and not files.digest(cell))
    folders = ", ".join(dict.fromkeys(str(folder.resolve()) for folder in files.searched))
    remedy = "Put the table beside the pictures"
    if example.startswith(f"{LABEL_STUDIO_MEDIA}upload/"):
        remedy = "Copy the folder 'upload' from Label Studio's media folder to the table's"
    raise TableError(
        f"{table.name}: most pictures of the column {column.name!r} were not found, such as "
        f"{example!r}. They were looked for from {folders}. {remedy}, or leave the column out."
    )
