"""What the page's script needs: the rows to ask about, and the answers of earlier rounds."""

import hashlib
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from rsvm_torch.columns import CONSTANT, EMPTY, KINDS, PICTURE, TEXT
from rsvm_torch.columns.label_copies import COPY, SIBLING
from rsvm_torch.review.answers import KeyColumns, blank_file
from rsvm_torch.review.features import GROUP, PREDICTION, SPLIT
from rsvm_torch.review.files.names import answers_name
from rsvm_torch.review.findings.duplicates import equal_rows
from rsvm_torch.review.labels import NO_LABEL
from rsvm_torch.review.page.rows import DisplayLimits, content
from rsvm_torch.review.result import Review
from rsvm_torch.tables.spelling import MISSING

# In Base64, the pictures of a hundred questions take at most 6 MB, and those of the answers 8 MB.
LIMITS = DisplayLimits(n_cells=60, n_characters=10_000, side=448, n_bytes=45_000)
EARLIER_LIMITS = DisplayLimits(n_cells=20, n_characters=2000, side=160, n_bytes=6000)
MOST_EARLIER = 1000
N_LIKELY = 5  # classes that are offered before anything is typed
N_EXAMPLES = 5  # of each class
MOST_ID_COLUMNS = 8
NO_IDS = (*KINDS, EMPTY, CONSTANT, SPLIT, GROUP, COPY, SIBLING, PREDICTION)


class Entries:
    """How the file of answers names a row."""

    def __init__(self, review: Review, numbers: list[int]) -> None:
        self.review = review
        self.numbers = numbers
        self._given = review.source.given_cells()
        kinds = review.columns.kinds
        ids = [own.name for own, kind in kinds.items() if kind not in NO_IDS]
        used = [own.name for own, kind in kinds.items() if kind in KINDS]
        self.columns = KeyColumns(used, ids[:MOST_ID_COLUMNS])
        self._groups = equal_rows(review.columns.features.columns)
        self._members = defaultdict(list)
        for k, group in enumerate(self._groups):
            self._members[group].append(k)
        self._is_read = bool({TEXT, PICTURE} & set(kinds.values()))

    def of(self, rows: list[int]) -> list[dict[str, Any]]:
        labels = self.review.labels
        n_alike = [len(self._members[self._groups[k]]) for k in rows]
        keys = self.columns.keys(self.review.source, rows, n_alike)
        cells = self._given
        return [
            {
                "key": str(key),
                "row": self.numbers[k],
                "label": cells[k] if labels.first[k] == NO_LABEL else labels.cells[labels.first[k]],
            }
            for k, key in zip(rows, keys, strict=True)
        ]

    def copies(self, k: int) -> list[int]:
        """The other undecided rows with this text or picture. Equal numbers need not be copies."""
        labels = self.review.labels
        if not self._is_read or self._groups[k] < 0:
            return []
        others = (own for own in self._members[self._groups[k]] if own != k)
        return [i for i in others if labels.verified[i] == NO_LABEL and not labels.is_left_out[i]]


def questionnaire(review: Review, out: Path, numbers: list[int]) -> dict[str, Any]:
    """The questions, the earlier answers, and the file of answers without any new one."""
    labels = review.labels
    entries = Entries(review, numbers)
    asked = review.judgement.asked.tolist()
    questions = [
        entry | _shown(review, k, LIMITS) | {"copies": entries.of(entries.copies(k))}
        for k, entry in zip(asked, entries.of(asked), strict=True)
    ]
    is_verified = labels.verified != NO_LABEL
    decided = np.flatnonzero(is_verified | labels.is_left_out)[:MOST_EARLIER].tolist()
    earlier = [
        entry
        | _shown(review, k, EARLIER_LIMITS)
        | {"copies": [], "answer": int(labels.verified[k])}
        for k, entry in zip(decided, entries.of(decided), strict=True)
    ]
    copies = (own for k in asked for own in entries.copies(k))
    examples = entries.of(_examples(review, {*asked, *copies, *np.flatnonzero(is_verified)}))
    label_column = review.source.label.name
    file = blank_file(out, label_column, entries.columns, int(is_verified.sum()), examples)
    rows = [(own["key"], own["label"], own.get("answer")) for own in questions + earlier]
    page = hashlib.sha256(json.dumps([label_column, labels.classes, rows]).encode()).hexdigest()
    return {
        "id": page,  # under which progress is kept
        "classes": labels.classes,
        "spellings": labels.cells,  # as the table has them, and so as an answer is saved
        "no_class": MISSING.pattern,  # names that a table could not tell from an empty cell
        "questions": questions,
        "earlier": earlier,
        "file": file,
        "file_name": answers_name(out, page),
    }


def _shown(review: Review, k: int, limits: DisplayLimits) -> dict[str, Any]:
    shown = content(review, k, limits)
    likely = np.argsort(-review.judgement.probabilities[k], kind="stable")[:N_LIKELY]
    return {
        "given": int(review.labels.first[k]),
        "likely": likely.tolist(),
        "pictures": shown.pictures,
        "cells": [cell._asdict() for cell in shown.cells],
        "n_more": shown.n_more,
    }


def _examples(review: Review, unwanted: set[int]) -> list[int]:
    """Each class's least suspect rows, which nobody will move to another.

    A row that can get an answer is ``unwanted``, since only one entry of the file can belong to it.
    """
    by_class: dict[int, list[int]] = defaultdict(list)
    for k in np.argsort(review.judgement.suspect, kind="stable").tolist():
        own = by_class[review.labels.given[k]]
        if len(own) < N_EXAMPLES and k not in unwanted:
            own.append(k)
    return [k for label, rows in by_class.items() if label != NO_LABEL for k in rows]
