"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from rsvm_torch.review import folder, messages
from rsvm_torch.review.answers import take_answers
from rsvm_torch.review.columns import EMPTY, IGNORED, PICTURE, USED, Column, read_columns
from rsvm_torch.review.duplicates import conflicting_duplicates
from rsvm_torch.review.embedding import embed_columns
from rsvm_torch.review.encoding import encode
from rsvm_torch.review.findings import find, placeholder_columns
from rsvm_torch.review.labels import Labels, read_labels
from rsvm_torch.review.names import latest_result
from rsvm_torch.review.options import Options
from rsvm_torch.review.output import Output
from rsvm_torch.review.page import render
from rsvm_torch.review.pictures import PictureColumn, find_pictures, names_pictures
from rsvm_torch.review.reading import read_table
from rsvm_torch.review.result import Review
from rsvm_torch.review.table import Table
from rsvm_torch.tables import TableError, default_name


def review(options: Options) -> None:
    """Review a table or a folder, write the result with its report, and say what was done."""
    is_folder = options.path.is_dir()
    source = folder.table_file(options.path) if is_folder else options.path
    encoder = (options.encoder or "") if is_folder else options.encoder
    table, pictures = _read_folder(options) if is_folder else _read_file(options)
    n_answers = sum(take_answers(table, path, pictures) for path in options.verified)
    output = Output(table, source, options.out, options.encoding)
    labels = read_labels(table)
    ignored = _ignored(table, options.ignore)
    columns = _columns(table, labels, ignored, pictures if encoder is not None else None)
    output.rehearse(table.edit(placeholder_columns(labels)))
    messages.describe(table, labels, columns, options, n_answers)

    notes = [*table.notes, *table.placement_notes(), *output.notes]
    vectors: dict[int, np.ndarray] = {}
    if encoder is not None:
        vectors, unreadable, embedding_notes = embed_columns(table, columns, pictures, encoder)
        notes += embedding_notes
        if unreadable:
            table.leave_out(unreadable)
            labels = read_labels(table)
            columns = [column.without(unreadable) for column in columns]
            vectors = {j: np.delete(own, list(unreadable), axis=0) for j, own in vectors.items()}

    used = [column for column in columns if column.kind in USED]
    encoded = encode(used, labels, vectors)
    notes += labels.notes
    notes += [note for column in columns for note in column.notes]
    notes += encoded.notes
    messages.warn(notes)

    findings = find(encoded, labels)
    messages.warn(findings.notes)
    result = Review(
        table=table,
        labels=labels,
        columns=columns,
        pictures=pictures,
        encoded=encoded,
        duplicates=conflicting_duplicates(used, labels),
        findings=findings,
        notes=notes + findings.notes,
        next_round=options.next_round(table, output.path),
    )
    output.write(table.edit(findings.columns(labels.classes)), render(result, output.path))
    messages.conclude(result, output)
    if encoder is None:
        messages.suggest_encoder(result)


def _read_file(options: Options) -> tuple[Table, dict[int, PictureColumn]]:
    path = options.path
    if options.label is None:
        problem = "needs --label and the name of its labels' column"
        raise TableError(f"{path} {problem if path.exists() else 'does not exist'}.")
    table = read_table(path, options.label, options.encoding, options.sheet, options.no_header)
    return table, find_pictures(table, [j for j in table.own if j != table.label], path)


def _read_folder(options: Options) -> tuple[Table, dict[int, PictureColumn]]:
    """A folder has nowhere to keep verified labels, so they come from its last result."""
    has_other_label = options.label not in (None, folder.LABEL)
    if has_other_label or options.sheet or options.no_header or options.ignore:
        raise TableError(
            f"{options.path} is a folder, whose subfolders are the labels. Leave out --label, "
            "--ignore, --sheet and --no-header."
        )
    table = folder.read_folder(options.path)
    out = options.out
    is_replacing = out is not None and out.is_file() and out.stat().st_size > 0
    earlier = out if is_replacing else latest_result(folder.table_file(options.path))
    if earlier:
        folder.carry_over(table, earlier, options.encoding)
        if table.newly_verified:
            print(f"Took {len(table.newly_verified):,} verified labels from {earlier}.")
    return table, {folder.PATH_COLUMN: PictureColumn(options.path)}


def _ignored(table: Table, names: Sequence[str]) -> set[int]:
    """The positions of these columns. Several names may also be joined by commas."""
    positions = set()
    for name in names:
        for part in [name] if table.find(name) else name.split(","):
            if not table.find(part):
                raise TableError(
                    f"{table.sheet.name} has no column {part!r} to ignore, only {table.names[:40]}."
                )
            positions.update(table.find(part))
    return positions


def _columns(
    table: Table, labels: Labels, ignored: set[int], pictures: Mapping[int, PictureColumn] | None
) -> list[Column]:
    """Every column but the label, those of an earlier review, and blank margins.

    Without an encoder there are no ``pictures``, and their paths are cells like any others.
    """
    others = [j for j in table.own if j != table.label]
    wanted = [j for j in others if j not in ignored]
    of_paths = [j for j in wanted if j in (pictures or {}) or names_pictures(table, j)]
    if pictures is None:
        columns = read_columns(table, wanted, labels.known)
    else:
        columns = read_columns(table, [j for j in wanted if j not in of_paths], labels.known)
        columns += [_picture_column(table, j, pictures.get(j)) for j in of_paths]
    if not any(column.kind in USED for column in columns):
        reasons = "; ".join(f"{column.name!r} is {column.kind}" for column in columns[:20])
        hint = ". To look at the pictures, pass --encoder." if of_paths and pictures is None else ""
        raise TableError(f"{table.sheet.name} has no column to learn from. {reasons}{hint}")
    columns += [Column(table.names[j], j, IGNORED) for j in others if j in ignored]
    shown = (c for c in columns if c.kind != EMPTY or c.name != default_name(c.position))
    return sorted(shown, key=lambda column: column.position)


def _picture_column(table: Table, j: int, files: PictureColumn | None) -> Column:
    if files is None:
        return Column(table.names[j], j, "paths that lead to no file from the table's folder")
    digests = [files.digest(cell) or "" for cell in table.column(j)]
    return Column(table.names[j], j, PICTURE, digests, n_missing=digests.count(""))
