"""Add answers to the checks that a table has."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsvm_torch.review.answers.file import Answer, Answers
from rsvm_torch.review.answers.keys import picture_keys
from rsvm_torch.review.answers.matching import find_rows
from rsvm_torch.review.checks import Check, Checks, recorded_checks, renamed_classes
from rsvm_torch.review.files.added import LEFT_OUT, PICTURE_KEY, VERIFIED
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.labels import NO_LABEL, Labels, read_labels
from rsvm_torch.review.spelling import label_key
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import TableError, tidy

LEAST_FOUND = 0.5  # of a file's rows are in a table, if it is for that table


class Taken(NamedTuple):
    """All the checks of a table, and what came of the last answers."""

    checks: Checks
    notes: list[str]
    n_new: int = 0
    rows: Mapping[int, int] = {}  # by the index of an answer


def own_checks(source: Source) -> Taken:
    """Those that the table records, under the names that their classes now have."""
    checks = recorded_checks(source)
    if not checks:
        return Taken({}, [])
    _require_same_pictures(source, checks)
    now = dict(zip(source.table.places, source.label.cells, strict=True))
    rows = [(check, now[place]) for place, check in checks.items()]
    names, notes = _renamed(rows, read_labels(source, {}))
    return Taken({place: check.renamed(names) for place, check in checks.items()}, notes)


def take_answers(source: Source, checks: Checks, file: Answers, path: Path) -> Taken:
    """A row that has been decided stays so, unless the answer was given in place of that."""
    table = source.table
    labels = read_labels(source, checks)
    rows = _rows_of(file, path, source, labels)
    found = [(k, file.answers[index]) for index, k in rows.items()]
    names, notes = _renamed([(own.check, source.label.cells[k]) for k, own in found], labels)

    def decision(check: Check) -> object:
        """Equal for two checks that decide the same, however they spell the class."""
        if check.status == LEFT_OUT:
            return LEFT_OUT
        cell = check.renamed(names).verified_label
        known = labels.class_of(cell)
        return label_key(cell) if known is None else known

    merged = dict(checks)
    clashes = []
    n_new = 0
    for k, answer in sorted(found, key=lambda own: own[0]):
        place = table.places[k]
        old = checks.get(place, Check(answer.check.label))
        new = answer.check._replace(label=old.label).renamed(names)
        if not new.is_decided:
            if new.status and not old.is_decided:
                merged[place] = new
        elif not old.is_decided or decision(old) in map(decision, answer.replaces):
            merged[place] = new._replace(verified_label=labels.cell_for(new.verified_label))
            n_new += not old.is_decided or decision(old) != decision(new)
        elif decision(old) != decision(new):
            clashes.append(f"{table.where(k)} has {old.decision}, not {new.decision}")

    lost = [own for index, own in enumerate(file.answers) if index not in rows]
    notes += _on_clashes(path, clashes) + _on_lost(path, file, lost)
    if file.n_verified > np.sum(labels.verified != NO_LABEL):
        notes.append(
            f"{path} answers the report on {file.table}, which had {file.n_verified:,} verified "
            f"labels. {table.name} has fewer; review that file to use them all."
        )
    return Taken(merged, notes, n_new, rows)


def _require_same_pictures(source: Source, checks: Checks) -> None:
    """A folder's result may be reviewed as a table, whose paths do not follow the pictures."""
    if PICTURE_KEY not in source.added:
        return
    table = source.table
    keys = zip(source.added_cells(PICTURE_KEY), picture_keys(source), strict=True)
    for k, (then, now) in enumerate(keys):
        if then != now and table.places[k] in checks:
            raise TableError(
                f"{table.name}, {table.where(k)}: the picture that was checked is no longer at "
                "that path. Name the folder in place of this file, and the answers will follow."
            )


def _rows_of(file: Answers, path: Path, source: Source, labels: Labels) -> dict[int, int]:
    """Raise if the answers are for another table."""
    table = source.table
    refusal = f"{path} holds answers for {file.table}, not for {table.name}"
    if tidy(file.label_column) != tidy(source.label.name):
        raise TableError(f"{refusal}: they are labels of the column {file.label_column!r}.")
    names = set(map(tidy, table.names))
    if absent := [name for name in file.columns.content if tidy(name) not in names]:
        raise TableError(f"{refusal}, which lacks the columns {absent[:20]}. Review that file.")
    rows = find_rows(file.answers, file.columns, source, labels)
    decided = [index for index, own in enumerate(file.answers) if own.check.is_decided]
    n_found = len(rows.keys() & decided)
    is_mostly_there = len(rows) >= LEAST_FOUND * min(len(file.answers), len(table))
    if n_found < LEAST_FOUND * len(decided) and not is_mostly_there:
        raise TableError(
            f"{refusal}: only {n_found} of their {len(decided)} rows are in it. Review that, with "
            "its content as it was, or move the answers away."
        )
    return rows


def _renamed(rows: Sequence[tuple[Check, str]], labels: Labels) -> tuple[dict[str, str], list[str]]:
    names = renamed_classes(rows, lambda cell: labels.given_class(cell) is not None)
    old = {label_key(check.label): check.label for check, _ in rows}
    notes = [
        f"The class {str(old[key])!r} is now named {str(new)!r}, and so are its answers."
        for key, new in names.items()
    ]
    return names, notes


def _on_clashes(path: Path, clashes: list[str]) -> list[str]:
    if not clashes:
        return []
    return [
        f"Answers in {path} clash with {VERIFIED}, which is kept: {listed(clashes, '; ')}. "
        "Change them in the new report's list of answers, or empty a cell to let the answer in."
    ]


def _on_lost(path: Path, file: Answers, lost: Sequence[Answer]) -> list[str]:
    """Each is named, however many there are, since this may be the last record of it."""
    named = [f"{own.name} ({own.check.decision})" for own in lost if own.check.is_decided]
    if not named:
        return []
    return [
        f"Answers in {path} are left out, since their rows were changed or deleted: "
        f"{', '.join(named)} of {file.table}."
    ]
