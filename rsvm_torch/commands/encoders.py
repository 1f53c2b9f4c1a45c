"""``--encoder``: load the models and embed the columns, with a word on each step."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsvm_torch.columns import Features
from rsvm_torch.columns.embedding import DEFAULTS, KINDS, embed, load_encoder
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import Column, Table, TableError

if TYPE_CHECKING:
    from rsvm_torch.pretrained import Encoder


class Embeddings(NamedTuple):
    """The embeddings of a table's columns."""

    vectors: dict[Column, np.ndarray]  # (n, width)
    unreadable: set[int]  # the rows that have a picture which cannot be read
    notes: list[str]


def embed_columns(table: Table, features: Features, name: str) -> Embeddings:
    """Embed with the model ``name``, and what it does not take, or if it is empty, by default."""
    columns = [own for own in features.columns if own.kind in DEFAULTS]
    if not columns:
        note = "No column holds text or pictures, so --encoder has no effect."
        return Embeddings({}, set(), [note])
    encoders = _encoders({own.kind for own in columns}, name)
    result = Embeddings({}, set(), [])
    for own in columns:
        encoder = encoders[own.kind]
        found = embed(table, own, encoder)
        print(
            f"Embedded {found.n_new:,} {own.kind}s of {own.column.name!r} with {encoder.name}; "
            f"{found.n_cached:,} more were in the cache."
        )
        result.vectors[own.column] = found.vectors
        result.unreadable.update(found.unreadable)
        result.notes.extend(found.notes)
        if reasons := list(found.unreadable.values()):
            result.notes.append(f"These pictures are left out. {listed(reasons, '; ')}.")
    return result


def _encoders(kinds: set[str], name: str) -> dict[str, "Encoder"]:
    encoders = {}
    if name:
        print(f"Loading the encoder {name}.", flush=True)
        encoder = load_encoder(name)
        kind = KINDS[encoder.modality]
        if kind not in kinds:
            raise TableError(
                f"{name} is a model of {kind}s, and no column holds any. Name a model of "
                f"{min(kinds)}s, or give --encoder no name."
            )
        encoders[kind] = encoder
    for kind in sorted(kinds - encoders.keys()):
        print(f"Loading the default encoder for {kind}s, {DEFAULTS[kind]}.", flush=True)
        encoders[kind] = load_encoder(DEFAULTS[kind])
    return encoders
