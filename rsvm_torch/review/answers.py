"""The file of answers that the report's page saves, and how an answer finds its row.

A row is known by a digest of its cells, without the label. That outlasts sorting, new columns, a
corrected label, and the ways in which a spreadsheet respells numbers and dates. A picture counts
by its bytes, so it may move to another folder.
"""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsvm_torch.review import values
from rsvm_torch.review.added import VERIFIED
from rsvm_torch.review.labels import NO_LABEL, Labels, read_labels
from rsvm_torch.review.listing import listed
from rsvm_torch.review.pictures import PictureColumn
from rsvm_torch.review.table import Table
from rsvm_torch.review.values import label_key, tidy
from rsvm_torch.tables import TableError

FORMAT = "rsvm answers"
VERSION = 1  # a change to the keys needs a new one, and must still read this one
KEY_DIGITS = 20
LEAST_FOUND = 0.5  # of the answers find a row, if they are for this table
MOST_BYTES = 50_000_000
PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
MOST_DIGITS = 15  # that a float keeps; a longer number is an ID


class Answer(NamedTuple):
    """One entry of the file."""

    key: str
    row: int  # as the report showed it
    label: str
    verified_label: str


class Answers(NamedTuple):
    """The file."""

    table: str
    label_column: str
    key_columns: list[str]
    n_verified: int  # in the table, when the questions were asked
    answers: list[Answer]


def blank_file(out: Path, table: Table, key_columns: list[str], labels: Labels) -> dict[str, Any]:
    """The JSON to which the page adds its answers."""
    n_verified = int(np.sum(labels.verified != NO_LABEL))
    blank = Answers(out.name, str(table.names[table.label]), key_columns, n_verified, [])
    return {"format": FORMAT, "version": VERSION, **blank._asdict()}


def row_keys(
    table: Table, names: Iterable[str], rows: Iterable[int], pictures: Mapping[int, PictureColumn]
) -> list[str]:
    """The keys of these ``rows``, from the columns of these ``names``."""
    wanted = set(map(tidy, names))
    columns = {j: name for j in table.own if (name := tidy(table.names[j])) in wanted}
    columns.pop(table.label, None)
    canonical = cache(_canonical)
    keys = []
    for k in rows:
        parts = []
        for j, name in columns.items():
            cell = table.sheet.cell(table.places[k], j)
            digest = pictures[j].digest(cell) if j in pictures else None
            parts.append((name, digest or canonical(cell)))
        keys.append(hashlib.sha256(json.dumps(sorted(parts)).encode()).hexdigest()[:KEY_DIGITS])
    return keys


def take_answers(table: Table, path: Path, pictures: Mapping[int, PictureColumn]) -> int:
    """Make the answers in ``path`` verified labels, unless a row has one. Return how many fit."""
    file = _read(path)
    labels = read_labels(table)
    found = _find_rows(file, path, table, labels, pictures)
    index = {label_key(name): k for k, name in enumerate(labels.classes)}
    clashes = []
    for k, answer in found.items():
        chosen = index.get(label_key(answer.verified_label))
        if chosen is None:
            raise TableError(
                f"{path}: the answer {answer.verified_label!r} for {table.where(k)} is none of the "
                f"classes {labels.classes[:20]}. If you renamed it, do so in that file too."
            )
        if labels.verified[k] == NO_LABEL:
            table.newly_verified[table.places[k]] = labels.classes[chosen]
        elif labels.verified[k] != chosen:
            typed = labels.classes[labels.verified[k]]
            clashes.append(f"{table.where(k)} has {typed!r}, not {answer.verified_label!r}")

    if clashes:
        table.notes.append(
            f"Answers in {path} clash with {VERIFIED}, which is kept: {listed(clashes, '; ')}. "
            "Empty a cell to let the answer in."
        )
    placed = set(found.values())
    lost = [f"row {answer.row}" for answer in file.answers if answer not in placed]
    if lost:
        table.notes.append(
            f"Answers in {path} are left out, since their rows were changed or deleted: "
            f"{listed(lost)} of {file.table}."
        )
    if file.n_verified > np.sum(labels.verified != NO_LABEL):
        table.notes.append(
            f"{path} answers the report on {file.table}, which had {file.n_verified:,} verified "
            f"labels. {table.sheet.name} has fewer; review that file to use them all."
        )
    return len(found) - len(clashes)


def _find_rows(
    file: Answers, path: Path, table: Table, labels: Labels, pictures: Mapping[int, PictureColumn]
) -> dict[int, Answer]:
    """Each answer by its row. Among duplicates, it takes the one that is most like the original."""
    refusal = f"{path} holds answers for {file.table}, not for {table.sheet.name}"
    if tidy(file.label_column) != tidy(table.names[table.label]):
        raise TableError(f"{refusal}: they are labels of the column {file.label_column!r}.")
    names = set(map(tidy, table.names))
    absent = [name for name in file.key_columns if tidy(name) not in names]
    if absent:
        raise TableError(f"{refusal}, which lacks the columns {absent[:20]}. Review that file.")

    rows = defaultdict(list)
    for k, key in enumerate(row_keys(table, file.key_columns, range(len(table.places)), pictures)):
        rows[key].append(k)
    given = list(map(label_key, table.column(table.label)))
    verified = ["" if k == NO_LABEL else label_key(labels.classes[k]) for k in labels.verified]

    def unlikeness(k: int, answer: Answer) -> tuple[bool, ...]:
        return (
            given[k] != label_key(answer.label),
            table.places[k] + 1 != answer.row,
            verified[k] != label_key(answer.verified_label),
            verified[k] != "",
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


def _read(path: Path) -> Answers:
    if not path.is_file():
        raise TableError(f"{path} does not exist. Look for it among your browser's downloads.")
    problem = f"{path} is not a file of answers, or is damaged. Save it again from the report."
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MOST_BYTES))
        is_ours = content["format"] == FORMAT
        is_newer = content["version"] > VERSION
    except (ValueError, LookupError, TypeError, RecursionError):
        raise TableError(problem) from None
    if not is_ours:
        raise TableError(problem)
    if is_newer:
        raise TableError(f"{path} was saved by a newer release. Upgrade rsvm-torch to read it.")
    try:
        answers = [
            Answer(str(own["key"]), int(own["row"]), str(own["label"]), str(own[VERIFIED]))
            for own in content["answers"]
        ]
        return Answers(
            table=str(content["table"]),
            label_column=str(content["label_column"]),
            key_columns=list(map(str, content["key_columns"])),
            n_verified=int(content["n_verified"]),
            answers=answers,
        )
    except (ValueError, LookupError, TypeError, OverflowError):
        raise TableError(problem) from None


def _canonical(cell: str) -> str:
    """What the spellings of a cell share: 007 is 7.0, and 2025-01-05 is 5.1.25 or 1/5/2025."""
    text = tidy(cell).lstrip("'")
    if values.is_missing(text):
        return ""
    if PLAIN_NUMBER.fullmatch(text) and not (text.isdigit() and len(text) > MOST_DIGITS):
        return f"{float(text.replace(',', '.')):.{MOST_DIGITS}g}"
    if values.DATE.fullmatch(text) and not re.search("[a-su-z]", text):
        parts = [int(part) % 100 for part in re.findall(r"\d{1,9}", text)]
        return str(sorted(filter(None, parts)))
    return text
