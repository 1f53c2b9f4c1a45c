"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from rsvm_torch.columns import PICTURE
from rsvm_torch.commands import messages
from rsvm_torch.commands.encoders import embed_columns
from rsvm_torch.commands.options import Options
from rsvm_torch.review.answers import Taken, carry_over, take_answers
from rsvm_torch.review.features import SPLIT, Columns, read_columns
from rsvm_torch.review.files.names import latest_result
from rsvm_torch.review.files.output import Output
from rsvm_torch.review.files.source import Source, read_source
from rsvm_torch.review.findings.duplicates import conflicting_duplicates, copies_across_splits
from rsvm_torch.review.findings.far_values import far_values
from rsvm_torch.review.findings.judgement import judge, placeholder_columns
from rsvm_torch.review.findings.leaks import leak_notes
from rsvm_torch.review.labels import read_labels
from rsvm_torch.review.page import render
from rsvm_torch.review.result import Review
from rsvm_torch.support.progress import shows_bars
from rsvm_torch.tables import Column, Table


def review(options: Options) -> None:
    """Review a table or a folder, write the result with its report, and say what was done."""
    source = read_source(options.request)
    encoder = (options.encoder or "") if source.is_pictures else options.encoder
    answered, n_answers, answer_notes = _verified_labels(source, options)
    output = Output(source, answered, options.out, options.encoding)
    labels = read_labels(source, answered)
    columns = read_columns(source, labels, options.ignore, with_pictures=encoder is not None)
    placeholders = _by_place(source.table, placeholder_columns(labels))
    output.rehearse(output.edit(placeholders, columns.decimal))
    messages.describe(source, labels, columns, options, n_answers)

    notes = [*source.region.notes, *answer_notes, *output.notes]
    embeddings: dict[Column, np.ndarray] = {}
    if encoder is not None:
        embeddings, unreadable, embedding_notes = embed_columns(
            source.table, columns.features, encoder
        )
        notes += embedding_notes
        if unreadable:
            rows = [k for k in range(len(source.table)) if k not in unreadable]
            whole, source = source, source.take(rows)
            parts = dict(zip(whole.table.columns, source.table.columns, strict=True))
            embeddings = {parts[column]: own[rows] for column, own in embeddings.items()}
            labels = read_labels(source, answered)
            columns = read_columns(source, labels, options.ignore, with_pictures=True)

    features = columns.features
    notes += [*labels.notes, *features.notes, *leak_notes(features, labels)]
    notes += _split_notes(source.table, columns)
    messages.warn(notes)

    judgement = judge(features, embeddings, labels, progress=shows_bars())
    far = far_values(features, judgement.codes)
    later_notes = judgement.notes + [own.note(source.table) for own in far]
    messages.warn(later_notes)
    result = Review(
        source=source,
        labels=labels,
        columns=columns,
        judgement=judgement,
        duplicates=conflicting_duplicates(features.columns, labels),
        far_values=far,
        notes=notes + later_notes,
        next_round=options.next_round(source, output.path),
    )
    findings = _by_place(source.table, judgement.columns(labels))
    output.write(output.edit(findings, columns.decimal), render(result, output.path))
    messages.conclude(result, output)
    if encoder is None:
        messages.suggest_encoder(columns)


def _verified_labels(source: Source, options: Options) -> Taken:
    """Those of a folder's last result, and then those in each file of answers."""
    answered: dict[int, str] = {}
    notes: list[str] = []
    if source.is_pictures:
        out = options.out
        is_replacing = out is not None and out.is_file() and out.stat().st_size > 0
        if earlier := out if is_replacing else latest_result(source.file):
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


def _split_notes(table: Table, columns: Columns) -> list[str]:
    splits = [column for column, kind in columns.kinds.items() if kind == SPLIT]
    pictures = [own for own in columns.features.columns if own.kind == PICTURE]
    return copies_across_splits(table, pictures[0], splits[0]) if splits and pictures else []


def _by_place(table: Table, columns: Mapping[str, Sequence[str]]) -> dict[str, dict[int, str]]:
    return {name: dict(zip(table.places, cells, strict=True)) for name, cells in columns.items()}
