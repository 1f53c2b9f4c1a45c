"""Add answers to the checks that a table has."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier.tables import TableError, tidy
from rsvm_torch.cli.review.answers.file import Answer, Answers
from rsvm_torch.cli.review.answers.keys import picture_keys
from rsvm_torch.cli.review.answers.matching import Found, find_rows
from rsvm_torch.cli.review.checks import Check, Checks, recorded_checks, renamed_classes
from rsvm_torch.cli.review.io.added import PICTURE_KEY, VERIFIED
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import NO_LABEL, Labels, read_labels
from rsvm_torch.cli.review.spelling import label_key
from rsvm_torch.support.listing import counted, listed

LEAST_FOUND = 0.5  # of a file's rows are in a table, if it is for that table


class Taken(NamedTuple):
    """All the checks of a table, and what came of the last answers."""

    checks: Checks
    notes: list[str]
    n_new: int = 0
    rows: Mapping[int, int] = {}  # by the index of an answer
    lost: Sequence[Answer] = ()  # the decisions that found no row
    seen: Sequence[tuple[Check, str]] = ()  # what rows were labelled, and what they are now


def own_checks(source: Source) -> Taken:
    """Those that the table records, under the names that their classes now have."""
    checks = recorded_checks(source)
    if not checks:
        return Taken({}, [])
    _require_same_pictures(source, checks)
    now = dict(zip(source.table.places, source.label.cells, strict=True))
    rows = [(check, now[place]) for place, check in checks.items()]
    names, notes = _renamed(rows, read_labels(source, {}))
    renamed = {place: check.renamed(names) for place, check in checks.items()}
    return Taken(renamed, notes, seen=rows)


def take_answers(
    source: Source,
    checks: Checks,
    file: Answers,
    path: Path,
    is_old: bool = False,
    seen: Sequence[tuple[Check, str]] = (),
) -> Taken:
    """A row that has been decided stays so, unless the answer was given in place of that.

    Answers that are known to be old may all be lost, and they leave a skipped row as it is. A file
    may have few rows of a class, so those ``seen`` in other files help to tell if it is renamed.
    """
    table = source.table
    labels = read_labels(source, checks)
    try:
        rows, _, thinned = _rows_of(file, path, source, checks, labels, may_be_lost=is_old)
    except TableError:
        if not is_old:
            raise
        rows = {}
        thinned = set()
    found = [(k, file.answers[index]) for index, k in rows.items()]
    seen = [*seen, *((own.check, source.label.cells[k]) for k, own in found)]
    names, notes = _renamed(seen, labels)

    def decision(check: Check) -> object:
        return labels.decision(check.renamed(names))

    merged = dict(checks)
    clashes = []
    n_new = 0
    for k, answer in sorted(found, key=lambda own: own[0]):
        place = table.places[k]
        old = checks.get(place, Check(answer.check.label))
        new = answer.check._replace(label=old.label).renamed(names)
        is_replaced = old.is_decided and decision(old) in map(decision, answer.replaces)
        if not new.is_decided:
            if is_replaced or (new.status and not old.is_decided):
                merged[place] = new
                n_new += is_replaced
        elif is_replaced or not (old.is_decided or (is_old and old.status)):
            merged[place] = new._replace(verified_label=labels.cell_for(new.verified_label))
            n_new += not old.is_decided or decision(old) != decision(new)
        elif old.is_decided and decision(old) != decision(new):
            clashes.append(f"{table.where(k)} has {old.decision}, not {new.decision}")

    placed = {*rows, *thinned}
    unplaced = (own for index, own in enumerate(file.answers) if index not in placed)
    lost = [own for own in unplaced if own.check.is_decided or own.replaces]
    notes += _on_clashes(path, clashes) + _on_lost(path, file, lost)
    notes += _on_thinned([file.answers[index] for index in sorted(thinned)])
    if file.n_verified > np.sum(labels.verified != NO_LABEL) and not is_old:
        notes.append(
            f"{path} answers the report on {file.table}, which had {file.n_verified:,} verified "
            f"labels. {table.name} has fewer; review that file to use them all."
        )
    return Taken(merged, notes, n_new, rows, lost, seen)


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


def _rows_of(
    file: Answers, path: Path, source: Source, checks: Checks, labels: Labels, may_be_lost: bool
) -> Found:
    """Raise if the answers are for another table."""
    table = source.table
    refusal = f"{path} holds answers for {file.table}, not for {table.name}"
    if tidy(file.label_column) != tidy(source.label.name):
        raise TableError(f"{refusal}: they are labels of the column {file.label_column!r}.")
    names = set(map(tidy, table.names))
    if absent := [name for name in file.columns.content if tidy(name) not in names]:
        raise TableError(f"{refusal}, which lacks the columns {absent[:20]}. Review that file.")
    try:
        found = find_rows(file, source, checks, labels)
    except TableError as error:
        raise TableError(f"The answers in {path} cannot find their rows. {error}") from None
    decided = [index for index, own in enumerate(file.answers) if own.check.is_decided]
    n_found = len(found.present.intersection(decided))
    is_mostly_there = len(found.present) >= LEAST_FOUND * min(len(file.answers), len(table))
    if n_found < LEAST_FOUND * len(decided) and not (is_mostly_there or may_be_lost):
        raise TableError(
            f"{refusal}: only {n_found} of their {len(decided)} rows are in it. Review that, with "
            "its content as it was, or move the answers away."
        )
    return found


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
    """Each is named when it is lost, however many there are."""
    if file.is_aside and lost:
        return [f"{path} still has {counted(len(lost), 'answer')} without a row."]
    named = [
        f"{own.name} ({own.check.decision if own.check.is_decided else 'taken back'})"
        for own in lost
    ]
    if not named:
        return []
    return [
        f"Answers in {path} are not used, since their rows cannot be told from others, or were "
        f"changed or deleted: {', '.join(named)} of {file.table}."
    ]


def _on_thinned(answers: Sequence[Answer]) -> list[str]:
    named = [f"{own.name} ({own.check.decision})" for own in answers if own.check.is_decided]
    if not named:
        return []
    return [
        f"Some of these equal rows are gone, and the others keep their answer: {', '.join(named)}."
    ]
