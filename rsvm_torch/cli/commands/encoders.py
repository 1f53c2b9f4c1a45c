"""``--encoder``: load the models and embed the columns, with a word on each step."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from rsvm_torch.classifier import EmbeddedTable
from rsvm_torch.classifier.columns.embedding import (
    DEFAULTS,
    TEXT,
    NamedEncoder,
    default_names,
    embed,
    encoders_for,
)
from rsvm_torch.classifier.placement import place
from rsvm_torch.classifier.tables import Table, TableError
from rsvm_torch.cli.review.features import Columns
from rsvm_torch.support.listing import listed
from rsvm_torch.support.progress import shows_bars

if TYPE_CHECKING:
    from rsvm_torch.pretrained import Encoder


def embed_columns(
    table: Table, columns: Columns, name: str | None, prompt: str | None, device: str | None
) -> tuple[EmbeddedTable, list[str]]:
    """With notes. The model ``name`` embeds what it takes, and the defaults the rest.

    An empty name leaves everything to the defaults, and ``None`` embeds nothing.
    """
    plain = EmbeddedTable(columns.featuriser, columns.features, {}, {})
    wanted = [own for own in columns.features.columns if own.kind in DEFAULTS]
    if name is None:
        return plain, []
    if not wanted:
        return plain, ["No column holds text or pictures, so --encoder has no effect."]
    defaults = default_names(columns.features)
    if prompt is not None and TEXT not in defaults:
        raise TableError("No column holds text, so there is nothing to put --prompt before.")
    encoders = encoders_for(columns.features, name or None, partial(_load, defaults, prompt))
    place(encoders.values(), device)
    embeddings = {}
    notes = []
    for own in wanted:
        encoder = encoders[own.kind]
        found = embed(table, own, encoder, cached=True, progress=shows_bars())
        print(
            f"Embedded {found.n_new:,} {own.kind}s of {own.column.name!r} with {encoder.name}; "
            f"{found.n_cached:,} more were in the cache."
        )
        embeddings[own.column] = found
        notes += found.notes
        if reasons := list(found.unreadable.values()):
            notes.append(f"These pictures are left out. {listed(reasons, '; ')}.")
    return plain._replace(encoders=encoders, embeddings=embeddings), notes


def _load(defaults: Mapping[str, str], prompt: str | None, name: str) -> "Encoder":
    roles = [f"default encoder for {kind}s," for kind, own in defaults.items() if own == name]
    print(f"Loading the {roles[0] if roles else 'encoder'} {name}.", flush=True)
    return NamedEncoder(name, prompt=prompt).load()
