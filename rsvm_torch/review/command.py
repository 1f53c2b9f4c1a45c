"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rsvm_torch.review.added import CHECK_NEXT, VERIFIED
from rsvm_torch.review.columns import EMPTY, USED, Column, read_columns
from rsvm_torch.review.duplicates import conflicting_duplicates
from rsvm_torch.review.encoding import encode
from rsvm_torch.review.findings import find, placeholder_columns
from rsvm_torch.review.labels import NO_LABEL, Labels, read_labels
from rsvm_torch.review.output import Output
from rsvm_torch.review.reading import read_table
from rsvm_torch.review.report import Review, render
from rsvm_torch.review.table import Table
from rsvm_torch.tables import TableError, default_name


def review(
    path: Path,
    label: str,
    out: Path | None = None,
    ignore: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    no_header: bool = False,
) -> None:
    """Review the table in ``path``, write it with its report, and say what was done."""
    table = read_table(path, label, encoding, sheet, no_header)
    output = Output(table, path, out, encoding)
    labels = read_labels(table)
    columns = _columns(table, _ignored(table, ignore), labels)
    output.rehearse(table.edit(placeholder_columns(labels)))

    used = [column for column in columns if column.kind in USED]
    encoded = encode(used, labels)
    duplicates = conflicting_duplicates(used, labels)
    notes = [
        *table.notes,
        *table.placement_notes(),
        *output.notes,
        *labels.notes,
        *(note for column in columns for note in column.notes),
        *encoded.notes,
    ]
    _describe(table, labels, columns, notes, no_header)

    findings = find(encoded, labels)
    _warn(findings.notes)
    notes += findings.notes
    result = Review(table, labels, columns, encoded, duplicates, findings, notes)
    output.write(table.edit(findings.columns(labels.classes)), render(result, output.path))
    _conclude(result, output)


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


def _columns(table: Table, ignored: set[int], labels: Labels) -> list[Column]:
    """Every column but the label, those of an earlier review, and blank margins."""
    others = [j for j in table.own if j != table.label]
    columns = read_columns(table, [j for j in others if j not in ignored], labels.known)
    if not any(column.kind in USED for column in columns):
        reasons = "; ".join(f"{column.name!r} is {column.kind}" for column in columns[:20])
        raise TableError(f"{table.sheet.name} has no column to learn from. {reasons}")
    columns += [Column(table.names[j], j, "ignored") for j in others if j in ignored]
    shown = (c for c in columns if c.kind != EMPTY or c.name != default_name(c.position))
    return sorted(shown, key=lambda column: column.position)


def _describe(
    table: Table, labels: Labels, columns: list[Column], notes: list[str], no_header: bool
) -> None:
    sheet = table.sheet
    n_unlabelled = np.sum(labels.given == NO_LABEL)
    n_verified = np.sum(labels.verified != NO_LABEL)
    print(
        f"Read {len(table.places):,} rows of {sheet.name}: {len(labels.classes)} classes, "
        f"{n_unlabelled:,} rows with no label, {n_verified:,} verified."
    )
    if no_header and not table.added:
        print("It has no header. The result gets one, which names the columns by their numbers.")
    elif not sheet.has_keys:
        print(f"The header is {sheet.where(table.header)}.")
    for kind in dict.fromkeys([*USED, *(column.kind for column in columns)]):
        names = [repr(column.name) for column in columns if column.kind == kind]
        if names:
            heading = f"Used as {kind}" if kind in USED else f"Left out ({kind})"
            print(f"{heading}: {', '.join(names)}")
    _warn(notes)


def _warn(notes: list[str]) -> None:
    for note in notes:
        print(f"Warning: {note}", flush=True)


def _conclude(result: Review, output: Output) -> None:
    wrong_share = result.wrong_share()
    if wrong_share is None:
        print("The share of wrong labels is unknown until some rows are checked.")
    else:
        estimate, interval = wrong_share
        print(f"Wrong labels: {estimate}, with a 90% interval of {interval}.")
    if result.duplicates:
        n_groups = len(result.duplicates)
        print(f"Groups of duplicate rows with different labels: {n_groups:,}. See the report.")
    print(f"Wrote {output.path}, and the report {output.report}.")
    n_checks = result.findings.check.sum()
    if n_checks:
        print(
            f"Next: fill in {VERIFIED} on the {n_checks} rows marked in {CHECK_NEXT}, "
            "and review that file with the same options."
        )
