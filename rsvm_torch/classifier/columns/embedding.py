"""Embed texts and pictures. Only this imports the extra ``pretrained``, and on demand."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsvm_torch.classifier.columns.features import ReadColumn, TableFeatures
from rsvm_torch.classifier.columns.picture import PictureReading
from rsvm_torch.classifier.columns.text import TextReading
from rsvm_torch.classifier.columns.words import are_english
from rsvm_torch.classifier.tables import Binary, Table, TableError, is_missing, tidy

if TYPE_CHECKING:
    from rsvm_torch.pretrained import Encoder

AUTO = "auto"  # in place of a name: the default encoders
TEXT, PICTURE = TextReading.kind, PictureReading.kind
DEFAULTS = {
    TEXT: "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2",
    PICTURE: "facebook/dinov2-small",
}
ENGLISH = "intfloat/e5-small-v2"  # the default for texts in that language
E5 = re.compile(r"intfloat/(multilingual-)?e5-(small|base|large)(-v2)?")
E5_PROMPT = "query: "  # which its makers prescribe for features
IMAGE_SIZES = {DEFAULTS[PICTURE]: 112}  # a quarter of the work of its own 224 pixels
KINDS = {"text": TEXT, "image": PICTURE}  # by an encoder's modality


class Embedding(NamedTuple):
    """That of one column."""

    vectors: np.ndarray  # (n, width)
    fill: np.ndarray  # (width,) the vector of an empty cell
    unreadable: dict[int, str]  # by row, the picture that cannot be read, and why
    n_new: int
    n_cached: int
    notes: list[str]


@dataclass(frozen=True)
class NamedEncoder:
    """What a saved model keeps of the ``Encoder`` that it was given, to be fitted again."""

    name: str
    image_size: int | None = None
    prompt: str | None = None

    def load(self) -> "Encoder":
        """With the option that applies to its kind of model."""
        from rsvm_torch.pretrained.loading import takes_images

        if takes_images(self.name):
            return load_encoder(self.name, image_size=self.image_size)
        return load_encoder(self.name, prompt=self.prompt)


def load_encoder(name: str, image_size: int | None = None, prompt: str | None = None) -> "Encoder":
    from rsvm_torch.pretrained import Encoder
    from rsvm_torch.pretrained.loading import quiet_loading

    if prompt is None and E5.fullmatch(name):
        prompt = E5_PROMPT
    with quiet_loading():
        return Encoder(name, 0, image_size=image_size or IMAGE_SIZES.get(name), prompt=prompt)


def encoders_for(
    features: TableFeatures,
    chosen: "str | Encoder | None",
    load: Callable[[str], "Encoder"] = load_encoder,
) -> dict[str, "Encoder"]:
    """One for texts and one for pictures, if there are any: the ``chosen`` one, or the default."""
    defaults = default_names(features)
    encoders = {}
    if chosen is not None:
        encoder = load(chosen) if isinstance(chosen, str) else chosen
        kind = KINDS[encoder.modality]
        if kind not in defaults:
            raise TableError(
                f"{encoder.name} is a model of {kind}s, and no column holds any. Name a model of "
                f"{min(defaults)}s, or take the default."
            )
        encoders[kind] = encoder
    return encoders | {kind: load(name) for kind, name in defaults.items() if kind not in encoders}


def default_names(features: TableFeatures) -> dict[str, str]:
    """Of the encoders, by the kinds of column that need one."""
    kinds = sorted({own.kind for own in features.columns} & DEFAULTS.keys())
    names = {kind: DEFAULTS[kind] for kind in kinds}
    if TEXT in names and all(
        are_english(own.values) for own in features.columns if own.kind == TEXT
    ):
        names[TEXT] = ENGLISH
    return names


def embed(
    table: Table,
    read: ReadColumn,
    encoder: "Encoder",
    *,
    fill: np.ndarray | None = None,
    cached: bool = False,
    progress: bool = False,
) -> Embedding:
    """The default ``fill`` is the mean, which says nothing for or against any class."""
    from rsvm_torch.pretrained.cache import embed_distinct

    cells = read.column.cells
    keys = read.values if read.kind == PICTURE else list(map(_text_digest, cells))
    items = {key: item for key, item in zip(keys, items_of(read), strict=True) if key}
    vectors, failures, n_cached, notes = embed_distinct(encoder, items, cached, progress)
    if fill is None:
        if not vectors:
            reason = next(iter(failures.values()), "Check the files' permissions.")
            raise TableError(f"No picture of {table.name} can be read. {reason}")
        fill = np.mean([vectors[key] for key in sorted(vectors)], axis=0)
    rows = np.array([vectors.get(key, fill) for key in keys])
    unreadable = _unreadable(table, cells, keys, failures) if read.kind == PICTURE else {}
    return Embedding(rows, fill, unreadable, len(vectors) - n_cached, n_cached, notes)


def items_of(read: ReadColumn) -> list[object]:
    """What an encoder takes for each row, or ``None`` if it has no text or picture."""
    cells, pictures = read.column.cells, read.column.pictures
    if read.kind != PICTURE:
        return [cell.strip() or None for cell in cells]
    pairs = zip(cells, read.values, strict=True)
    return [pictures.item(cell) if pictures and digest else None for cell, digest in pairs]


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
