"""The steps that ``review`` and ``fit`` share: from a source to what a model is fitted on."""

from pathlib import Path
from typing import NamedTuple, Self

from rsvm_torch.classifier import EmbeddedTable
from rsvm_torch.columns import PICTURE
from rsvm_torch.commands.encoders import embed_columns
from rsvm_torch.commands.options import Options
from rsvm_torch.review.answers import Taken, carry_over, take_answers
from rsvm_torch.review.features import SPLIT, Columns, read_columns
from rsvm_torch.review.files.names import latest_result
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.findings.duplicates import copies_across_splits
from rsvm_torch.review.findings.leaks import leak_notes
from rsvm_torch.review.labels import Labels, read_labels


class Labelled(NamedTuple):
    """A source, with its labels and its columns read as the ``options`` say."""

    options: Options
    source: Source
    taken: Taken
    labels: Labels
    columns: Columns

    @classmethod
    def read(cls, options: Options, source: Source, taken: Taken) -> Self:
        labels = read_labels(source, taken.answered)
        with_pictures = options.encoder_for(source) is not None
        columns = read_columns(source, labels, options.ignore, with_pictures)
        return cls(options, source, taken, labels, columns)

    def embedded(self) -> tuple[Self, EmbeddedTable, list[str]]:
        """Without the rows whose pictures cannot be read, and with the notes on what is left."""
        table = self.source.table
        embedded, notes = embed_columns(table, self.columns, self.options.encoder_for(self.source))
        kept = self
        if unreadable := embedded.unreadable:
            rows = [k for k in range(len(table)) if k not in unreadable]
            kept = self.read(self.options, self.source.take(rows), self.taken)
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


def verified_labels(source: Source, options: Options, replaced: Path | None = None) -> Taken:
    """Those of a folder's last result, or of the ``replaced`` one; then those in the answers."""
    answered: dict[int, str] = {}
    notes: list[str] = []
    if source.is_pictures:
        is_replacing = replaced is not None and replaced.is_file() and replaced.stat().st_size > 0
        if earlier := replaced if is_replacing else latest_result(source.file):
            labels = read_labels(source, answered)
            answered, n_kept, notes = carry_over(source, labels, earlier, options.encoding)
            if n_kept:
                print(f"Took {n_kept:,} verified labels from {earlier}.")
    n_answers = 0
    for path in options.verified:
        taken = take_answers(source, read_labels(source, answered), path)
        answered |= taken.answered
        n_answers += taken.n_fitting
        notes += taken.notes
    return Taken(answered, n_answers, notes)
