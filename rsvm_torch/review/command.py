"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rsvm_torch.review import output, report
from rsvm_torch.review.columns import USED, Column, read_columns
from rsvm_torch.review.encoding import encode
from rsvm_torch.review.findings import find
from rsvm_torch.review.labels import NO_LABEL, Labels, read_labels
from rsvm_torch.review.table import VERIFIED, Table, read_table
from rsvm_torch.support.files import atomic_write
from rsvm_torch.tables.formats import in_form_of
from rsvm_torch.tables.sheet import TableError


def review(
    path: Path, label: str, out: Path | None, ignore: Sequence[str], encoding: str | None
) -> None:
    """Review the table in ``path``, write it with its report, and say what was done."""
    table = read_table(path, label, encoding)
    position = table.only(label)
    labels = read_labels(table, position)
    columns = _columns(table, position, _ignored(table, ignore), labels)
    out = out or output.default_path(path)
    sheet = in_form_of(table.sheet, path, out)
    output.require_replaceable(out, table, encoding)

    encoded = encode([column for column in columns if column.kind in USED], labels.known, labels.y)
    notes = table.sheet.notes + labels.notes
    notes += [note for column in columns for note in column.notes] + encoded.notes
    _describe(table, labels, columns, notes)
    findings = find(encoded, labels)

    found = report.Review(table, table.names[position], labels, columns, encoded, findings, notes)
    page = report.render(found, out.name).encode("utf-8", "replace")
    output.require_replaceable(out, table, encoding)  # somebody may have saved it during the fit
    with atomic_write(out) as file:
        sheet.write(file, table.with_columns(findings.columns(labels.classes)))
    with atomic_write(output.report_path(out)) as file:
        file.write(page)
    print(f"Labels that look wrong: {found.estimate()}. That is an estimate.")
    print(f"Wrote {out}, and the report {output.report_path(out)}.")
    if findings.check.any():
        print(
            f"Next: fill in {VERIFIED} on the {findings.check.sum()} rows marked in check_next, "
            "and review that file with the same options."
        )


def _ignored(table: Table, names: Sequence[str]) -> set[int]:
    """Several names may also be joined by commas."""
    parts = [part for name in names for part in ([name] if table.find(name) else name.split(","))]
    if unknown := [part for part in parts if not table.find(part)]:
        raise TableError(
            f"{table.sheet.name} has no column {unknown[0]!r} to ignore, only {table.names[:40]}."
        )
    return {j for part in parts for j in table.find(part)}


def _columns(table: Table, label: int, ignored: set[int], labels: Labels) -> list[Column]:
    """Every column but the label, those of an earlier review, and blank margins."""
    others = [j for j in range(table.width) if j != label and j not in table.added.values()]
    columns = read_columns(table, [j for j in others if j not in ignored], labels.known)
    if not any(column.kind in USED for column in columns):
        reasons = "; ".join(f"{column.name!r} is {column.kind}" for column in columns[:20])
        raise TableError(f"{table.sheet.name} has no column to learn from. {reasons}")
    columns += [Column(table.names[j], j, "ignored") for j in others if j in ignored]
    named = (c for c in columns if (c.kind, c.name) != ("empty", f"column {c.position + 1}"))
    return sorted(named, key=lambda column: column.position)


def _describe(table: Table, labels: Labels, columns: list[Column], notes: list[str]) -> None:
    n, verified = len(labels.given), np.sum(labels.verified != NO_LABEL)
    print(
        f"Read {n:,} rows of {table.sheet.name}: {len(labels.classes)} classes, "
        f"{np.sum(labels.given == NO_LABEL):,} rows with no label, {verified:,} verified."
    )
    for kind in dict.fromkeys([*USED, *(column.kind for column in columns)]):
        if names := [repr(column.name) for column in columns if column.kind == kind]:
            heading = f"Used as {kind}" if kind in USED else f"Left out ({kind})"
            print(f"{heading}: {', '.join(names)}")
    for note in notes:
        print(f"Warning: {note}", flush=True)
