"""The label column and the verified labels, as classes."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from rsvm_torch.columns.bookkeeping import PRODIGY, is_export
from rsvm_torch.review import label_notes
from rsvm_torch.review.files.added import VERIFIED
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.spelling import label_key, single_label
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import Column, TableError, is_missing
from rsvm_torch.tables.cells import to_value, with_numbers

NO_LABEL = -1
MOST_CLASSES = 1000
UNLABELLED = "-1"  # in a column with class names, as Hugging Face has it


class Labels(NamedTuple):
    """The classes, and for each row of a table its index into them, or ``NO_LABEL``.

    Attributes:
        classes: their names, as a person is shown them.
        cells: their commonest spellings in the label column, as they are written.
        by_key: the class of each spelling and name, by its ``label_key``.
    """

    classes: list[str]
    cells: list[str]
    by_key: Mapping[str, int]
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

    def values(self) -> list[object]:
        """The classes for a program: their names, or if all are whole numbers or flags, those."""
        values = [to_value(cell) for cell in with_numbers(self.cells, ".")]
        is_typed = {type(value) for value in values} in ({int}, {bool})
        is_as_shown = [cell.strip() for cell in self.cells] == self.classes
        return values if is_typed and is_as_shown else list(self.classes)

    def class_of(self, cell: str) -> int | None:
        """``NO_LABEL`` for a spelling of no label, and ``None`` for one that is unknown."""
        return self.by_key.get(label_key(cell))


def read_labels(source: Source, answered: Mapping[int, str]) -> Labels:
    """Merge the spellings of each class, and check that there is something to learn.

    ``answered`` has verified labels from outside the table, by their rows' places.
    """
    table, column = source.table, source.label
    cells = _accepted_cells(source)
    keys = list(map(cache(label_key), cells))
    blank = {"", UNLABELLED} if column.class_names else {""}
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for key, cell in zip(keys, cells, strict=True):
        if key not in blank:
            spellings[key][cell] += 1
    ordered = sorted(spellings)
    usual = [_trimmed(spellings[key].most_common(1)[0][0]) for key in ordered]
    classes = _names(column, ordered, usual)
    index = dict.fromkeys(blank, NO_LABEL)
    for k, (key, name) in enumerate(zip(ordered, classes, strict=True)):
        index[key] = index[label_key(name)] = k
    given = np.array([index[key] for key in keys])

    notes = label_notes.on_header(source, index) + label_notes.on_several_labels(classes)
    _check_count(source, classes, int(np.sum(given != NO_LABEL)), notes)
    for k, key in enumerate(ordered):
        notes += label_notes.on_class(table, classes[k], spellings[key], np.flatnonzero(given == k))
    notes += label_notes.on_unlabelled(table, np.flatnonzero(given == NO_LABEL))
    verified = _read_verified(source, keys, index, classes)
    for k, place in enumerate(table.places):
        if place in answered:
            verified[k] = index.get(label_key(answered[place]), NO_LABEL)
    return Labels(classes, usual, index, given, verified, notes)


def _accepted_cells(source: Source) -> list[str]:
    """Prodigy keeps the choice of a task that was skipped or rejected, which is no label."""
    cells = source.label.cells
    verdicts = source.table.find("answer") if is_export(source.table, PRODIGY) else []
    if not verdicts:
        return list(cells)
    void = ("ignore",) if verdicts[0] is source.label else ("ignore", "reject")
    return ["" if own in void else cell for cell, own in zip(cells, verdicts[0].cells, strict=True)]


def _trimmed(cell: str) -> str:
    return cell.strip() if type(cell) is str else cell


def _names(column: Column, keys: list[str], cells: list[str]) -> list[str]:
    """Those that the file has for its numbers, unless one could be taken for another class."""
    plain = [str(single_label(cell)).strip() for cell in cells]
    stated = {str(number): name for number, name in enumerate(column.class_names)}
    names = [stated.get(key, name) for key, name in zip(keys, plain, strict=True)]
    owners: dict[str, str | None] = {key: key for key in keys} | {"": None, UNLABELLED: None}
    for key, name in zip(keys, names, strict=True):
        if owners.setdefault(label_key(name), key) != key:
            return plain
    return names


def _read_verified(
    source: Source, given: list[str], index: Mapping[str, int], classes: list[str]
) -> np.ndarray:
    if source.verified is None:
        return np.full(len(given), NO_LABEL)
    cells = source.verified.cells
    keys = [label_key(cell) for cell in cells]
    unchecked = {key for key in set(keys) if _means_unchecked(key, keys, given)}
    for k, key in enumerate(keys):
        if key not in index and key not in unchecked:
            raise TableError(
                f"{source.table.name}, {source.table.where(k)}: the {VERIFIED} {cells[k]!r} is "
                f"none of the classes {classes[:20]}. To add a class, put it in the column "
                f"{source.label.name!r} too."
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


def _check_count(source: Source, classes: list[str], n_rows: int, hints: list[str]) -> None:
    label = source.label
    subject = f"{source.table.name}: column {label.name!r}"
    if len(classes) < 2:
        found = f"only one class, {classes[0]!r}" if classes else "no labels"
        problem = f"{subject} has {found}. A review needs at least two classes."
        raise TableError(" ".join([problem, *source.region.sheet.notes]))
    if len(classes) > min(MOST_CLASSES, n_rows / 2):
        problem = (
            f"{subject} has {len(classes):,} classes in {n_rows:,} rows. The limit is "
            f"{MOST_CLASSES:,} classes, and two rows a class on average. Is it the right column?"
        )
        if label.has_fields:
            within = (own for own in source.table.columns if own.is_within(label))
            fields = [own.name for own in within if not own.has_fields]
            hints = [f"Name one of its fields: {listed(fields)}."]
        raise TableError(" ".join([problem, *hints]))
