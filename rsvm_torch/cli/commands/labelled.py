"""The steps that ``review`` and ``fit`` share: from a source to what a model is fitted on."""

from pathlib import Path
from typing import NamedTuple, Self

from rsvm_torch.classifier import EmbeddedTable
from rsvm_torch.classifier.columns import PICTURE
from rsvm_torch.classifier.tables.spelling import is_missing, plain
from rsvm_torch.cli.commands.encoders import embed_columns
from rsvm_torch.cli.commands.options import Options
from rsvm_torch.cli.review.answers import Gathered, gather
from rsvm_torch.cli.review.checks import Checks
from rsvm_torch.cli.review.features import SPLIT, Columns, group_column, read_columns
from rsvm_torch.cli.review.findings.duplicates import copies_across_splits
from rsvm_torch.cli.review.findings.leaks import leak_notes
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import Labels, read_labels
from rsvm_torch.support.listing import counted


class LabelledSource(NamedTuple):
    """A source, with its labels and its columns read as the ``options`` say."""

    options: Options
    source: Source
    checks: Checks
    labels: Labels
    columns: Columns

    @classmethod
    def read(cls, options: Options, source: Source, checks: Checks) -> Self:
        labels = read_labels(source, checks)
        with_pictures = options.encoder_for(source) is not None
        declared = options.declared(source)
        columns = read_columns(source, labels, declared, with_pictures, options.group)
        return cls(options, source, checks, labels, columns)

    @property
    def groups(self) -> list[str] | None:
        """Each row's cell in the column of ``--group``."""
        if self.options.group is None:
            return None
        names = map(plain, group_column(self.source.table, self.options.group).cells)
        return ["" if is_missing(name) else name for name in names]

    def embedded(self) -> tuple[Self, EmbeddedTable, list[str]]:
        """Without the rows whose pictures cannot be read, and with the notes on what is left."""
        table = self.source.table
        encoder = self.options.encoder_for(self.source)
        embedded, notes = embed_columns(
            table, self.columns, encoder, self.options.prompt, self.options.device
        )
        kept = self
        if unreadable := embedded.unreadable:
            rows = [k for k in range(len(table)) if k not in unreadable]
            kept = self.read(self.options, self.source.take(rows), self.checks)
            parts = dict(zip(table.columns, kept.source.table.columns, strict=True))
            embeddings = {
                parts[column]: own._replace(vectors=own.vectors[rows], unreadable={})
                for column, own in embedded.embeddings.items()
            }
            columns = kept.columns
            embedded = EmbeddedTable(
                columns.featuriser, columns.features, embedded.encoders, embeddings
            )
        return kept, embedded, notes + kept._notes()

    def _notes(self) -> list[str]:
        features = self.columns.features
        notes = [*self.labels.notes, *features.notes, *leak_notes(features, self.labels)]
        splits = [column for column, kind in self.columns.kinds.items() if kind == SPLIT]
        pictures = [own for own in features.columns if own.kind == PICTURE]
        if splits and pictures:
            notes += copies_across_splits(self.source.table, pictures[0], splits[0])
        return notes


def gather_checks(source: Source, options: Options, result: Path | None = None) -> Gathered:
    """Every answer on the ``source``, with a word on each file that was used."""
    gathered = gather(source, options.verified, result, options.encoding)
    for path, n_taken in gathered.n_taken.items():
        print(f"Took {counted(n_taken, 'answer')} from {path}.")
    return gathered
