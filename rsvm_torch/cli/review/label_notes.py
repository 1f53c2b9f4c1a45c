"""What is doubtful about the way in which a table's labels are written."""

import re
from collections import Counter
from collections.abc import Container

import numpy as np

from rsvm_torch.classifier.tables import Table, is_missing, tidy
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.spelling import label_key, listed_labels
from rsvm_torch.labels import likely_meant

LIST_SEPARATOR = re.compile(r"\s*[,;|#+]\s*")
LOOSE_SEPARATOR = re.compile(r"\s*[/&]\s*| and | ")  # these are also found within one name


def on_class(table: Table, name: str, spellings: Counter[str], rows: np.ndarray) -> list[str]:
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


def on_new_class(table: Table, k: int, name: str, classes: list[str]) -> str:
    note = f"The verified label {name!r}, first in {table.where(k)}, is a new class."
    meant = likely_meant(name, classes)
    return f"{note} Is it a misspelling of {meant!r}?" if meant else note


def on_unlabelled(table: Table, rows: np.ndarray) -> list[str]:
    if not len(rows):
        return []
    return [
        f"Rows with no label, such as {table.where(rows[0])}, get a suggestion and are not "
        "learned from. That holds for a row of totals or of units too."
    ]


def on_header(source: Source, keys: Container[str]) -> list[str]:
    sheet, label = source.region.sheet, source.label
    if sheet.has_keys or label_key(label.name) not in keys:
        return []
    return [
        f"{sheet.where(source.region.header).capitalize()} was taken as the header, but "
        f"{label.name!r} is also a label. If the file has no header, pass --no-header --label "
        f"{label.position + 1}."
    ]


def on_several_labels(classes: list[str]) -> list[str]:
    """Notice classes that are lists of others, such as "a, b"."""
    names = {tidy(name) for name in classes}
    lists = {name: set(LIST_SEPARATOR.split(tidy(name))) - {""} for name in classes}
    n_uses = Counter(part for parts in lists.values() for part in parts)

    def is_combination(name: str) -> bool:
        if listed_labels(name):
            return True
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
