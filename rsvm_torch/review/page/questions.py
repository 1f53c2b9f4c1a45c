"""What the script in check.js needs to ask about the rows of ``check_next``."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from rsvm_torch.columns import EMPTY
from rsvm_torch.review.answers import blank_file, row_keys
from rsvm_torch.review.features import IGNORED, SPLIT
from rsvm_torch.review.files.names import answers_name
from rsvm_torch.review.page.rows import Room, content
from rsvm_torch.review.result import Review

# The pictures of a hundred questions take at most 6 MB in Base64.
ROOM = Room(n_cells=60, n_characters=10_000, side=448, n_bytes=45_000)
N_LIKELY = 5  # classes that are offered before anything is typed


def questionnaire(review: Review, out: Path, numbers: list[int]) -> dict[str, Any]:
    """The questions, and the file of answers without its answers."""
    labels = review.labels
    rows = review.judgement.asked
    kinds = review.columns.kinds
    key_columns = [own.name for own, kind in kinds.items() if kind not in (EMPTY, IGNORED, SPLIT)]
    keys = row_keys(review.source, key_columns, rows)
    questions = []
    for k, key in zip(rows, keys, strict=True):
        shown = content(review, k, ROOM)
        likely = np.argsort(-review.judgement.probabilities[k], kind="stable")[:N_LIKELY]
        questions.append(
            {
                "key": key,
                "row": numbers[k],
                "given": int(labels.given[k]),
                "likely": likely.tolist(),
                "pictures": shown.pictures,
                "cells": [cell._asdict() for cell in shown.cells],
                "n_more": shown.n_more,
            }
        )
    file = blank_file(out, review.source.label.name, key_columns, labels)
    asked = [(own["key"], own["given"]) for own in questions]
    identity = json.dumps([file["label_column"], labels.classes, asked])
    return {
        "id": hashlib.sha256(identity.encode()).hexdigest(),  # under which progress is kept
        "classes": labels.classes,
        "spellings": labels.cells,  # as the table has them, and so as an answer is saved
        "questions": questions,
        "file": file,
        "file_name": answers_name(out),
    }
