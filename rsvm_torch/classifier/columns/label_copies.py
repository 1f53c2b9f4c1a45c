"""Columns that only repeat the labels. They would vouch for every wrong one.

A column can also fit the labels perfectly because it decides them. So a copy needs a further sign:
the labels' own spellings, their name, or a flag for each class.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier.tables import Column, tidy
from rsvm_torch.classifier.tables.spelling import plain

COPY = "a copy of the labels"
SIBLING = "the label, as a column for each class"
FLAGS = {"1": True, "true": True, "0": False, "false": False}
USUAL_NAMES = ("label", "labels", "target", "class", "y")


class Target(NamedTuple):
    """The labels of a table's rows."""

    given: np.ndarray  # (n,) class indices, or -1
    classes: Sequence[object]
    name: str = ""


def label_copies(columns: Sequence[Column], target: Target, least_flags: int) -> dict[Column, str]:
    """Those to leave out, and why. It takes ``least_flags`` flags to spell the labels out."""
    rows = np.flatnonzero(target.given >= 0)
    classes, firsts, labels = np.unique(target.given[rows], return_index=True, return_inverse=True)
    n_classes = len(classes)
    leaders = rows[firsts][labels]  # for each of those rows, the first with its label
    copies = {}
    flagged = {}
    for column in columns:
        if not _follows_the_labels(column, rows, leaders):
            continue
        spellings = (plain(column.cells[k]) for k in rows[firsts])
        value_of = dict(zip(classes.tolist(), spellings, strict=True))
        if len(set(value_of.values())) == n_classes and _looks_copied(column, value_of, target):
            copies[column] = COPY
        elif set(value_of.values()) <= FLAGS.keys():
            raised = [label for label, value in value_of.items() if FLAGS[value]]
            if len(raised) == 1:
                flagged[column] = raised[0]
    are_siblings = len(set(flagged.values())) >= max(n_classes - 1, least_flags)
    return copies | dict.fromkeys(flagged if are_siblings else (), SIBLING)


def _follows_the_labels(column: Column, rows: np.ndarray, leaders: np.ndarray) -> bool:
    """Whether all the rows of a class have one value."""
    if column.typed:
        values = column.typed.values
        return np.array_equal(values[rows], values[leaders], equal_nan=True)
    cells = column.cells
    return all(plain(cells[k]) == plain(cells[j]) for k, j in zip(rows, leaders, strict=True))


def _looks_copied(column: Column, value_of: dict[int, str], target: Target) -> bool:
    """Any two flags are spelled alike, so for those only the name counts."""
    words = set(_words(column.name))
    own_words = set(_words(target.name))
    is_named_so = bool(own_words and own_words <= words) or not words.isdisjoint(USUAL_NAMES)
    is_spelled_so = all(plain(str(target.classes[k])) == own for k, own in value_of.items())
    return is_named_so or (is_spelled_so and not set(value_of.values()) <= FLAGS.keys())


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", tidy(name))
