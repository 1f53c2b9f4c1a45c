"""Embed a table's texts and pictures. Only this imports the extra ``pretrained``, and on demand."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsvm_torch.review.columns import PICTURE, TEXT, Column
from rsvm_torch.review.listing import listed
from rsvm_torch.review.pictures import PictureColumn
from rsvm_torch.review.table import Table
from rsvm_torch.review.values import is_missing, tidy
from rsvm_torch.tables import TableError

if TYPE_CHECKING:
    from rsvm_torch.pretrained import Encoder

DEFAULTS = {
    TEXT: "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    PICTURE: "facebook/dinov2-small",
}
IMAGE_SIZES = {DEFAULTS[PICTURE]: 112}  # a quarter of the work of its own 224 pixels
KINDS = {"text": TEXT, "image": PICTURE}  # by an encoder's modality


class Embeddings(NamedTuple):
    """The embeddings of a table's columns."""

    vectors: dict[int, np.ndarray]  # (n, width) by the column's position
    unreadable: set[int]  # the rows that name a picture which cannot be read
    notes: list[str]


def embed_columns(
    table: Table, columns: Sequence[Column], pictures: Mapping[int, PictureColumn], name: str
) -> Embeddings:
    """Embed with the model ``name``, and what it does not take, or if it is empty, by default."""
    columns = [column for column in columns if column.kind in DEFAULTS]
    if not columns:
        note = "No column holds text or pictures, so --encoder has no effect."
        return Embeddings({}, set(), [note])

    from rsvm_torch.pretrained.cache import embed_cached

    encoders = _encoders({column.kind for column in columns}, name)
    result = Embeddings({}, set(), [])
    for column in columns:
        cells = table.column(column.position)
        picture_column = pictures.get(column.position)
        keys = column.values if picture_column else list(map(_text_digest, cells))
        items = {
            key: picture_column.path(cell) if picture_column else cell.strip()
            for key, cell in zip(keys, cells, strict=True)
            if key
        }
        encoder = encoders[column.kind]
        embedded = embed_cached(encoder, items)
        if not embedded.vectors:
            reason = next(iter(embedded.failures.values()), "Check the files' permissions.")
            raise TableError(f"No picture of {table.sheet.name} can be read. {reason}")
        n_new = len(embedded.vectors) - embedded.n_cached
        print(
            f"Embedded {n_new:,} {column.kind}s of {column.name!r} with {encoder.name}; "
            f"{embedded.n_cached:,} more were in the cache."
        )
        result.vectors[column.position] = _as_rows(keys, embedded.vectors)
        result.notes.extend(embedded.notes)
        reasons = _unreadable(cells, keys, embedded.failures, picture_column)
        if reasons:
            result.unreadable.update(reasons)
            result.notes.append(
                f"These pictures are left out. {listed(list(reasons.values()), '; ')}."
            )
    return result


def _encoders(kinds: set[str], name: str) -> dict[str, "Encoder"]:
    encoders = {}
    if name:
        encoder = _load(name, "encoder")
        kind = KINDS[encoder.modality]
        if kind not in kinds:
            raise TableError(
                f"{name} is a model of {kind}s, and no column holds any. Name a model of "
                f"{min(kinds)}s, or give --encoder no name."
            )
        encoders[kind] = encoder
    for kind in sorted(kinds - encoders.keys()):
        encoders[kind] = _load(DEFAULTS[kind], f"default encoder for {kind}s,")
    return encoders


def _load(name: str, role: str) -> "Encoder":
    from rsvm_torch.pretrained import Encoder
    from rsvm_torch.pretrained.loading import quiet_loading

    print(f"Loading the {role} {name}.", flush=True)
    with quiet_loading():
        return Encoder(name, trainable_layers=0, image_size=IMAGE_SIZES.get(name))


def _text_digest(cell: str) -> str:
    """Empty for an empty cell."""
    text = cell.strip()
    return text and hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _as_rows(keys: Sequence[str], vectors: Mapping[str, np.ndarray]) -> np.ndarray:
    """A row without a vector gets the mean, which says nothing for or against any class."""
    mean = np.mean([vectors[key] for key in sorted(vectors)], axis=0)
    return np.array([vectors.get(key, mean) for key in keys])


def _unreadable(
    cells: Sequence[str],
    keys: Sequence[str],
    failures: Mapping[str, str],
    column: PictureColumn | None,
) -> dict[int, str]:
    """By row, the path of a picture that cannot be read, and why."""
    reasons = {}
    for k, (cell, key) in enumerate(zip(cells, keys, strict=True)):
        if column and key in failures:  # the reason names the first file with these bytes
            reasons[k] = f"{cell}: {failures[key].rpartition(': ')[2].rstrip('.')}"
        elif column and not key and not is_missing(tidy(cell)):
            reasons[k] = f"{cell}: there is no such file, or it cannot be opened"
    return reasons
