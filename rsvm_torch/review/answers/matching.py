"""Give each answer of a file to its row."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsvm_torch.review.answers.file import Answer, Answers, read_answers
from rsvm_torch.review.answers.keys import row_keys
from rsvm_torch.review.files.added import VERIFIED
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import TableError, tidy

LEAST_FOUND = 0.5  # of the answers find a row, if they are for this table


class Taken(NamedTuple):
    """What came of some verified labels from outside a table."""

    answered: dict[int, str]  # by place, those that are new to it
    n_fitting: int  # those, and the ones that it had already
    notes: list[str]


def take_answers(source: Source, labels: Labels, path: Path) -> Taken:
    """The answers in ``path``. A row that has a verified label keeps it."""
    table = source.table
    file = read_answers(path)
    found = _find_rows(file, path, source, labels)
    answered = {}
    clashes = []
    for k, answer in found.items():
        chosen = labels.class_of(answer.verified_label)
        if chosen is None:
            raise TableError(
                f"{path}: the answer {answer.verified_label!r} for {table.where(k)} is none of the "
                f"classes {labels.classes[:20]}. If you renamed it, do so in that file too."
            )
        if chosen in (NO_LABEL, labels.verified[k]):
            continue
        if labels.verified[k] == NO_LABEL:
            answered[table.places[k]] = labels.cells[chosen]
        else:
            typed = labels.classes[labels.verified[k]]
            clashes.append(f"{table.where(k)} has {typed!r}, not {answer.verified_label!r}")

    notes = []
    if clashes:
        notes.append(
            f"Answers in {path} clash with {VERIFIED}, which is kept: {listed(clashes, '; ')}. "
            "Empty a cell to let the answer in."
        )
    placed = set(found.values())
    lost = [f"row {answer.row}" for answer in file.answers if answer not in placed]
    if lost:
        notes.append(
            f"Answers in {path} are left out, since their rows were changed or deleted: "
            f"{listed(lost)} of {file.table}."
        )
    if file.n_verified > np.sum(labels.verified != NO_LABEL):
        notes.append(
            f"{path} answers the report on {file.table}, which had {file.n_verified:,} verified "
            f"labels. {table.name} has fewer; review that file to use them all."
        )
    return Taken(answered, len(found) - len(clashes), notes)


def _find_rows(file: Answers, path: Path, source: Source, labels: Labels) -> dict[int, Answer]:
    """Each answer by its row. Among duplicates, it takes the one that is most like the original."""
    table = source.table
    refusal = f"{path} holds answers for {file.table}, not for {table.name}"
    if tidy(file.label_column) != tidy(source.label.name):
        raise TableError(f"{refusal}: they are labels of the column {file.label_column!r}.")
    names = set(map(tidy, table.names))
    absent = [name for name in file.key_columns if tidy(name) not in names]
    if absent:
        raise TableError(f"{refusal}, which lacks the columns {absent[:20]}. Review that file.")

    rows = defaultdict(list)
    for k, key in enumerate(row_keys(source, file.key_columns, range(len(table)))):
        rows[key].append(k)

    def unlikeness(k: int, answer: Answer) -> tuple[bool, ...]:
        return (
            labels.given[k] != labels.class_of(answer.label),
            table.places[k] + 1 != answer.row,
            labels.verified[k] != labels.class_of(answer.verified_label),
            labels.verified[k] != NO_LABEL,
        )

    found = {}
    for answer in file.answers:
        if rows[answer.key]:
            best = min((unlikeness(k, answer), k) for k in rows[answer.key])[1]
            rows[answer.key].remove(best)
            found[best] = answer
    if len(found) < LEAST_FOUND * len(file.answers):
        raise TableError(
            f"{refusal}: only {len(found)} of their {len(file.answers)} rows are in it. Review "
            "that file, with its cells as they were."
        )
    return found
