"""The label column and the verified labels, as classes."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rsvm_torch.review.added import ADDED, ALTERNATIVE, VERIFIED
from rsvm_torch.review.table import Table
from rsvm_torch.review.values import is_missing, label_key, tidy
from rsvm_torch.tables import Nested, TableError, is_plain_text

NO_LABEL = -1
MOST_CLASSES = 1000
LIST_SEPARATOR = re.compile(r"\s*[,;|#+]\s*")
LOOSE_SEPARATOR = re.compile(r"\s*[/&]\s*| and | ")  # these are also found within one name


class Labels(NamedTuple):
    """Indices into ``classes``, or ``NO_LABEL``, for each row of a table."""

    classes: list[str]  # in their commonest spelling
    given: np.ndarray
    verified: np.ndarray
    notes: list[str]

    @property
    def known(self) -> np.ndarray:
        """The rows to train on. A verified label stands in for a missing one."""
        return np.flatnonzero(self.current != NO_LABEL)

    @property
    def y(self) -> np.ndarray:
        """Their labels."""
        return np.where(self.given == NO_LABEL, self.verified, self.given)[self.known]

    @property
    def current(self) -> np.ndarray:
        """Each row's verified label, or else its given one."""
        return np.where(self.verified == NO_LABEL, self.given, self.verified)

    @property
    def is_checked(self) -> np.ndarray:
        """Which rows have a label and a verified label. Only those can show a mistake."""
        return (self.given != NO_LABEL) & (self.verified != NO_LABEL)


def read_labels(table: Table) -> Labels:
    """Merge the spellings of each class, and check that there is something to learn."""
    name = table.names[table.label]
    if table.label in table.added.values() or tidy(name) in set(ADDED) - {ALTERNATIVE}:
        raise TableError(f"{name!r} is a column that a review adds. Name the original labels.")
    cells = table.column(table.label)
    keys = [label_key(cell) for cell in cells]
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for key, cell in zip(keys, cells, strict=True):
        if key:
            spellings[key][cell] += 1
    index = {key: k for k, key in enumerate(sorted(spellings))}
    usual = [spellings[key].most_common(1)[0][0] for key in index]
    classes = [cell.strip() if is_plain_text(cell) else cell for cell in usual]
    given = np.array([index.get(key, NO_LABEL) for key in keys])

    notes = _header_notes(table, index) + _multilabel_notes(classes)
    _check_count(table, classes, int(np.sum(given != NO_LABEL)), notes)
    for key, k in index.items():
        notes += _class_notes(table, classes[k], spellings[key], np.flatnonzero(given == k))
    unlabelled = np.flatnonzero(given == NO_LABEL)
    if len(unlabelled):
        notes.append(
            f"Rows with no label, such as {table.where(unlabelled[0])}, get a suggestion and are "
            "not learned from. That holds for a row of totals or of units too."
        )
    verified = _read_verified(table, keys, index, classes)
    for k, place in enumerate(table.places):
        if place in table.newly_verified:
            verified[k] = index.get(label_key(table.newly_verified[place]), NO_LABEL)
    return Labels(classes, given, verified, notes)


def _read_verified(
    table: Table, given: list[str], index: Mapping[str, int], classes: list[str]
) -> np.ndarray:
    if VERIFIED not in table.added:
        return np.full(len(given), NO_LABEL)
    cells = table.column(table.added[VERIFIED])
    keys = [label_key(cell) for cell in cells]
    unchecked = {key for key in set(keys) if _means_unchecked(key, keys, given)}
    for k, key in enumerate(keys):
        if key not in index and key not in unchecked:
            raise TableError(
                f"{table.sheet.name}, {table.where(k)}: the {VERIFIED} {cells[k]!r} is none of the "
                f"classes {classes[:20]}. To add a class, put it in the column "
                f"{table.names[table.label]!r} too."
            )
    return np.array([NO_LABEL if key in unchecked else index[key] for key in keys])


def _means_unchecked(key: str, verified: list[str], given: list[str]) -> bool:
    """R writes NA into every empty cell, and other programs NULL or nan.

    If that is also a class, it is meant as one where some cells are still empty, or where most
    rows that have it as their verified label have it as their label too.
    """
    if not is_missing(key):
        return False
    if not key or key not in given:
        return True
    agrees = [label == key for label, own in zip(given, verified, strict=True) if own == key]
    return "" not in verified and 2 * sum(agrees) < len(agrees)


def _check_count(table: Table, classes: list[str], n_rows: int, hints: list[str]) -> None:
    subject = f"{table.sheet.name}: column {table.names[table.label]!r}"
    if len(classes) < 2:
        found = f"only one class, {classes[0]!r}" if classes else "no labels"
        problem = f"{subject} has {found}. A review needs at least two classes."
        raise TableError(" ".join([problem, *table.sheet.notes]))
    if len(classes) > min(MOST_CLASSES, n_rows / 2):
        problem = (
            f"{subject} has {len(classes):,} classes in {n_rows:,} rows. The limit is "
            f"{MOST_CLASSES:,} classes, and two rows a class on average. Is it the right column?"
        )
        raise TableError(" ".join([problem, *hints]))


def _class_notes(table: Table, name: str, spellings: Counter[str], rows: np.ndarray) -> list[str]:
    notes = []
    if len(spellings) > 1:
        notes.append(f"The labels {list(spellings)} were merged as {name!r}.")
    if len(rows) == 1:
        notes.append(
            f"Only {table.where(rows[0])} has the label {name!r}. Is it a typing error, or a total?"
        )
    elif is_missing(tidy(name)):
        notes.append(f"The label {name!r} counts as a class. For no label, leave it empty.")
    return notes


def _header_notes(table: Table, index: Mapping[str, int]) -> list[str]:
    name = table.names[table.label]
    if table.sheet.has_keys or label_key(name) not in index:
        return []
    return [
        f"{table.sheet.where(table.header).capitalize()} was taken as the header, but {name!r} is "
        f"also a label. If the file has no header, pass --no-header --label {table.label + 1}."
    ]


def _multilabel_notes(classes: list[str]) -> list[str]:
    """Notice classes that are lists of others, such as "a, b"."""
    names = {tidy(name) for name in classes}
    lists = {name: set(LIST_SEPARATOR.split(tidy(name))) - {""} for name in classes}
    n_uses = Counter(part for parts in lists.values() for part in parts)

    def is_combination(name: str) -> bool:
        if isinstance(name, Nested):
            return "," in name
        parts = lists[name]
        if len(parts) > 1:
            return bool(parts & names) or all(n_uses[part] > 1 for part in parts)
        parts = set(LOOSE_SEPARATOR.split(tidy(name)))
        return len(parts) > 1 and parts <= names

    combinations = list(filter(is_combination, classes))
    if not combinations:
        return []
    return [
        f"Labels such as {combinations[0]!r} look like several labels in one cell. A review "
        "assumes one label a row, so each combination counts as a class of its own."
    ]
