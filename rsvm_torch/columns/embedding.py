"""Embed texts and pictures. Only this imports the extra ``pretrained``, and on demand."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsvm_torch.columns.featuriser import ReadColumn
from rsvm_torch.columns.picture import PictureReading
from rsvm_torch.columns.text import TextReading
from rsvm_torch.tables import Binary, Table, TableError, is_missing, tidy

if TYPE_CHECKING:
    from rsvm_torch.pretrained import Encoder

TEXT, PICTURE = TextReading.kind, PictureReading.kind
DEFAULTS = {
    TEXT: "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    PICTURE: "facebook/dinov2-small",
}
IMAGE_SIZES = {DEFAULTS[PICTURE]: 112}  # a quarter of the work of its own 224 pixels
KINDS = {"text": TEXT, "image": PICTURE}  # by an encoder's modality


class Embedding(NamedTuple):
    """That of one column."""

    vectors: np.ndarray  # (n, width)
    unreadable: dict[int, str]  # by row, the picture that cannot be read, and why
    n_new: int
    n_cached: int
    notes: list[str]


def load_encoder(name: str) -> "Encoder":
    from rsvm_torch.pretrained import Encoder
    from rsvm_torch.pretrained.loading import quiet_loading

    with quiet_loading():
        return Encoder(name, trainable_layers=0, image_size=IMAGE_SIZES.get(name))


def embed(table: Table, read: ReadColumn, encoder: "Encoder") -> Embedding:
    """A row with no text or picture gets the mean, which says nothing for or against any class."""
    from rsvm_torch.pretrained.cache import embed_cached

    cells = read.column.cells
    pictures = read.column.pictures if read.kind == PICTURE else None
    keys = read.values if read.kind == PICTURE else list(map(_text_digest, cells))
    items = {
        key: pictures.item(cell) if pictures else cell.strip()
        for key, cell in zip(keys, cells, strict=True)
        if key
    }
    vectors, failures, n_cached, notes = embed_cached(encoder, items)
    if not vectors:
        reason = next(iter(failures.values()), "Check the files' permissions.")
        raise TableError(f"No picture of {table.name} can be read. {reason}")
    mean = np.mean([vectors[key] for key in sorted(vectors)], axis=0)
    rows = np.array([vectors.get(key, mean) for key in keys])
    unreadable = _unreadable(table, cells, keys, failures) if pictures else {}
    return Embedding(rows, unreadable, len(vectors) - n_cached, n_cached, notes)


def _text_digest(cell: str) -> str:
    """Empty for an empty cell."""
    text = cell.strip()
    return text and hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _unreadable(
    table: Table, cells: Sequence[str], keys: Sequence[str], failures: Mapping[str, str]
) -> dict[int, str]:
    reasons = {}
    for k, (cell, key) in enumerate(zip(cells, keys, strict=True)):
        name = table.where(k) if isinstance(cell, Binary) else cell
        if key in failures:  # the reason names the first file with these bytes
            reasons[k] = f"{name}: {failures[key].rpartition(': ')[2].rstrip('.')}"
        elif not key and not is_missing(tidy(cell)):
            reasons[k] = f"{name}: there is no such file, or it cannot be opened"
    return reasons
