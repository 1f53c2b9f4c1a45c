"""The label column and the verified labels, as classes."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier.tables import Column, Number, TableError
from rsvm_torch.classifier.tables.cells import to_value, with_numbers
from rsvm_torch.cli.review import label_notes
from rsvm_torch.cli.review.checks import Check, Checks
from rsvm_torch.cli.review.io.added import LEFT_OUT, SKIPPED
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.spelling import label_key, single_label
from rsvm_torch.support.listing import listed

NO_LABEL = -1
MOST_CLASSES = 1000
UNLABELLED = "-1"  # in a column with class names, as Hugging Face has it


class Labels(NamedTuple):
    """The classes, and for each row of a table its index into them, or ``NO_LABEL``.

    Attributes:
        classes: their names, as a person is shown them.
        cells: their commonest spellings in the label column, as they are written.
        by_key: the class of each spelling and name, by its ``label_key``.
        given: as the table has them now. A row that is left out has none.
        first: the same, but a checked row has the label that it had when it was checked.
        n_given_classes: the first so many; only verified labels have the others.
    """

    classes: list[str]
    cells: list[str]
    by_key: Mapping[str, int]
    given: np.ndarray
    first: np.ndarray
    verified: np.ndarray
    is_left_out: np.ndarray
    is_skipped: np.ndarray
    n_given_classes: int
    notes: list[str]

    @property
    def new_class_notes(self) -> list[str]:
        """The last of the ``notes``."""
        return self.notes[len(self.notes) - (len(self.classes) - self.n_given_classes) :]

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
        return (self.first != NO_LABEL) & (self.verified != NO_LABEL)

    def values(self) -> list[object]:
        """The classes for a program: their names, or if all are whole numbers or flags, those."""
        values = [to_value(cell) for cell in with_numbers(self.cells, ".")]
        is_typed = {type(value) for value in values} in ({int}, {bool})
        is_as_shown = [cell.strip() for cell in self.cells] == self.classes
        return values if is_typed and is_as_shown else list(self.classes)

    def class_of(self, cell: str) -> int | None:
        """``NO_LABEL`` for a spelling of no label, and ``None`` for one that is unknown."""
        return self.by_key.get(label_key(cell))

    def given_class(self, cell: str) -> int | None:
        """The same, but a class that is no row's label is unknown."""
        found = self.class_of(cell)
        return found if found is not None and found < self.n_given_classes else None

    def decision(self, check: Check) -> object:
        """Equal for two checks that decide the same, however they spell the class."""
        if check.status == LEFT_OUT:
            return LEFT_OUT
        known = self.class_of(check.verified_label)
        return label_key(check.verified_label) if known is None else known

    def cell_for(self, spelling: str) -> str:
        """How the table writes that class. A new one is a number among numbers."""
        found = self.class_of(spelling)
        if found is None:
            are_numbers = all(isinstance(cell, Number) for cell in self.cells)
            return with_numbers([spelling.strip()], ".")[0] if are_numbers else spelling.strip()
        return "" if found == NO_LABEL else self.cells[found]


def read_labels(source: Source, checks: Checks) -> Labels:
    """Merge the spellings of each class, and check that there is something to learn."""
    table, column = source.table, source.label
    statuses = np.array([checks[i].status if i in checks else "" for i in table.places])
    is_left_out = statuses == LEFT_OUT
    cells = ["" if out else own for own, out in zip(source.given_cells(), is_left_out, strict=True)]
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
    notes += label_notes.on_unlabelled(table, np.flatnonzero((given == NO_LABEL) & ~is_left_out))

    first = given.copy()
    verified = np.full(len(given), NO_LABEL)
    for k, place in enumerate(table.places):
        if place in checks and checks[place].verified_label and not is_left_out[k]:
            label, cell, _ = checks[place]
            if label_key(cell) not in index:
                name = _stated_names(column).get(label_key(cell), str(single_label(cell)).strip())
                notes.append(label_notes.on_new_class(table, k, name, classes))
                index[label_key(cell)] = index[label_key(name)] = len(classes)
                classes.append(name)
                usual.append(_trimmed(cell))
            verified[k] = index[label_key(cell)]
            first[k] = index.get(label_key(label), given[k])
    flags = is_left_out, statuses == SKIPPED
    return Labels(classes, usual, index, given, first, verified, *flags, len(ordered), notes)


def _trimmed(cell: str) -> str:
    return cell.strip() if type(cell) is str else cell


def _names(column: Column, keys: list[str], cells: list[str]) -> list[str]:
    """Those that the file has for its numbers, unless one could be taken for another class."""
    plain = [str(single_label(cell)).strip() for cell in cells]
    stated = _stated_names(column)
    names = [stated.get(key, name) for key, name in zip(keys, plain, strict=True)]
    owners: dict[str, str | None] = {key: key for key in keys} | {"": None, UNLABELLED: None}
    for key, name in zip(keys, names, strict=True):
        if owners.setdefault(label_key(name), key) != key:
            return plain
    return names


def _stated_names(column: Column) -> dict[str, str]:
    return {str(number): name for number, name in enumerate(column.class_names)}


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
