"""What the page's script needs: the rows to ask about, and the answers of earlier rounds."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rsvm_torch.classifier.columns import CONSTANT, EMPTY, KINDS, PICTURE, TEXT
from rsvm_torch.classifier.columns.label_copies import COPY, SIBLING
from rsvm_torch.classifier.tables.spelling import MISSING
from rsvm_torch.cli.review.answers.file import Answer, Answers, as_json
from rsvm_torch.cli.review.answers.keys import OF_A_FOLDER, key_columns
from rsvm_torch.cli.review.checks import Check
from rsvm_torch.cli.review.features import GROUP, PREDICTION, SPLIT
from rsvm_torch.cli.review.findings.duplicates import equal_rows
from rsvm_torch.cli.review.io.names import answers_name
from rsvm_torch.cli.review.labels import NO_LABEL
from rsvm_torch.cli.review.page.rows import DisplayLimits, content, row_name
from rsvm_torch.cli.review.result import Review

# In Base64, the pictures of the questions take at most 9 MB, and those of the answers 8 MB.
LIMITS = DisplayLimits(n_cells=60, n_characters=1_000_000, side=448, n_bytes=45_000)
EARLIER_LIMITS = DisplayLimits(n_cells=20, n_characters=20_000_000, side=160, n_bytes=6000)
MOST_EARLIER = 1000  # which share those characters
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
        self.columns = key_columns(review.columns.featuriser, ids[:MOST_ID_COLUMNS])
        if review.source.is_pictures:
            self.columns = OF_A_FOLDER
        self._key = self.columns.keys(review.source)
        self._asked = set(review.judgement.asked.tolist())
        self._groups = equal_rows(review.columns.features.columns)
        self._members = defaultdict(list)
        for k, group in enumerate(self._groups):
            self._members[group].append(k)
        self._is_read = bool({TEXT, PICTURE} & set(kinds.values()))

    def answer(self, k: int) -> Answer:
        """One that decides nothing."""
        labels = self.review.labels
        label = self._given[k] if labels.first[k] == NO_LABEL else labels.cells[labels.first[k]]
        key = self._key(k)._replace(is_asked=k in self._asked)
        return Answer(key, self.numbers[k], Check(label), is_example=True)

    def entry(self, k: int) -> dict[str, Any]:
        answer = self.answer(k)
        return {"key": str(answer.key), "row": answer.row, "label": answer.check.label}

    def copies(self, k: int) -> list[int]:
        """The other rows with this text or picture, and with its answer if it has one.

        Equal numbers need not be copies.
        """
        labels = self.review.labels
        if not self._is_read or self._groups[k] < 0:
            return []
        others = (own for own in self._members[self._groups[k]] if own != k)
        alike = (own for own in others if labels.verified[own] == labels.verified[k])
        return [own for own in alike if labels.is_left_out[own] == labels.is_left_out[k]]


def questionnaire(
    review: Review, out: Path, numbers: list[int], listed: list[int]
) -> dict[str, Any]:
    """The rows that can be answered, and the file of answers without any new one.

    Those are the questions, the earlier answers, and the rows that the report has ``listed``.
    """
    labels = review.labels
    entries = Entries(review, numbers)
    covered: set[int] = set()

    def answerable(rows: Iterable[int], limits: DisplayLimits) -> Iterator[dict[str, Any]]:
        for k in (own for own in rows if own not in covered):
            copies = [own for own in entries.copies(k) if own not in covered]
            covered.update([k, *copies])
            named = [
                entries.entry(own) | {"name": row_name(review, own, numbers)} for own in copies
            ]
            yield entries.entry(k) | _shown(review, k, limits) | {"copies": named}

    is_verified = labels.verified != NO_LABEL
    decided = np.flatnonzero(is_verified | labels.is_left_out).tolist()
    share = EARLIER_LIMITS.n_characters // min(len(decided) or 1, MOST_EARLIER)
    questions = list(answerable(review.judgement.asked.tolist(), LIMITS))
    earlier = list(
        islice(answerable(decided, EARLIER_LIMITS._replace(n_characters=share)), MOST_EARLIER)
    )
    n_unlisted = len(set(decided) - covered)
    others = list(answerable((k for k in listed if not is_verified[k]), LIMITS))

    label_column = review.source.label.name
    examples = list(map(entries.answer, _examples(review, {*covered, *decided})))
    file = Answers(out.name, label_column, entries.columns, examples, int(is_verified.sum()))
    rows = [(own["key"], own["label"], own.get("answer")) for own in questions + earlier + others]
    page = _digest(label_column, labels.classes, rows)
    return {
        "id": page,  # under which progress is kept
        "series": _digest(label_column, str(out.resolve())),  # which the pages of a result share
        "took": review.took,
        "classes": labels.classes,
        "spellings": labels.cells,  # as the table has them, and so as an answer is saved
        "no_class": MISSING.pattern,  # names that a table could not tell from an empty cell
        "questions": questions,
        "earlier": earlier,
        "n_unlisted": n_unlisted,
        "others": others,
        "file": as_json(file),
        "file_name": answers_name(out, page),
    }


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _shown(review: Review, k: int, limits: DisplayLimits) -> dict[str, Any]:
    labels = review.labels
    shown = content(review, k, limits)
    likely = np.argsort(-review.judgement.probabilities[k], kind="stable")[:N_LIKELY]
    given = (
        labels.class_of(review.source.given_cells()[k])
        if labels.is_left_out[k]
        else labels.first[k]
    )
    is_decided = labels.is_left_out[k] or labels.verified[k] != NO_LABEL
    return ({"answer": int(labels.verified[k])} if is_decided else {}) | {
        "given": NO_LABEL if given is None else int(given),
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
