"""The label column and the verified labels, as classes."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from rsvm_torch.review.table import ADDED, VERIFIED, Table
from rsvm_torch.review.values import is_gap, tidy
from rsvm_torch.tables.sheet import Number, TableError

NO_LABEL = -1
MOST_CLASSES = 1000


class Labels(NamedTuple):
    """Indices into ``classes``, or ``NO_LABEL``, for each row of a table."""

    classes: list[str]  # in their commonest spelling
    given: np.ndarray
    verified: np.ndarray
    notes: list[str]

    @property
    def known(self) -> np.ndarray:
        """The rows to train on. A verified label stands in for a missing one."""
        return np.flatnonzero(np.maximum(self.given, self.verified) != NO_LABEL)

    @property
    def y(self) -> np.ndarray:
        """Their labels."""
        return np.where(self.given == NO_LABEL, self.verified, self.given)[self.known]


def read_labels(table: Table, column: int) -> Labels:
    """Merge the spellings of each class, and check that there is something to learn."""
    name, cells = table.names[column], table.column(column)
    if tidy(name) in ADDED:
        raise TableError(f"{name!r} is a column that a review adds. Name the original labels.")
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell in filter(_key, cells):
        spellings[_key(cell)][cell] += 1
    index = {key: k for k, key in enumerate(sorted(spellings))}
    usual = [spellings[key].most_common(1)[0][0] for key in index]
    classes = [cell if isinstance(cell, Number) else cell.strip() for cell in usual]
    given = np.array([index.get(_key(cell), NO_LABEL) for cell in cells])
    _check_count(f"{table.sheet.name}: column {name!r}", classes, np.sum(given != NO_LABEL))

    notes = []
    for key, k in index.items():
        if len(spellings[key]) > 1:
            notes.append(f"The labels {[*spellings[key]]} were merged as {classes[k]!r}.")
        if spellings[key].total() == 1:
            line = table.lines[int(np.argmax(given == k))]
            notes.append(
                f"Only line {line} has the label {classes[k]!r}. Is it a slip, or a total?"
            )
        elif is_gap(key):
            notes.append(
                f"The label {classes[k]!r} counts as a class. For no label, leave it empty."
            )

    if len(blank := np.flatnonzero(given == NO_LABEL)):
        notes.append(
            f"Rows with no label, such as line {table.lines[blank[0]]}, get a suggestion and are "
            "not learned from. That holds for a row of totals or of units too."
        )

    typed = table.column(table.added[VERIFIED]) if VERIFIED in table.added else [""] * len(cells)
    for line, cell in zip(table.lines, typed, strict=True):
        if _key(cell) and _key(cell) not in index:
            raise TableError(
                f"{table.sheet.name}, line {line}: the {VERIFIED} {cell!r} is none of the classes "
                f"{classes[:20]}. To add a class, put it in the column {name!r} too."
            )
    verified = np.array([index.get(_key(cell), NO_LABEL) for cell in typed])
    return Labels(classes, given, verified, notes)


def _key(cell: str) -> str:
    """A program that meets a gap among whole numbers writes the others as 1.0."""
    return re.sub(r"\A(-?\d+)[.,]0\Z", r"\1", tidy(cell))


def _check_count(subject: str, classes: list[str], n_rows: int) -> None:
    if len(classes) < 2:
        found = f"only one class, {classes[0]!r}" if classes else "no labels"
        raise TableError(f"{subject} has {found}. A review needs at least two classes.")
    if len(classes) > min(MOST_CLASSES, n_rows / 2):
        raise TableError(
            f"{subject} has {len(classes):,} classes in {n_rows:,} rows. The limit is "
            f"{MOST_CLASSES:,} classes, and two rows a class on average. Is it the right column?"
        )
