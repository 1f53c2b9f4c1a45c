"""Turn a table's columns into the estimator's rows. Words and categories stay sparse.

A text's embedding stands beside its words, which make up for an encoder that does not suit it.
"""

from bisect import bisect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import OneHotEncoder

from rsvm_torch.review.columns import CATEGORY, NUMBER, PICTURE, TEXT, Column
from rsvm_torch.review.labels import Labels
from rsvm_torch.review.leaks import leak_note
from rsvm_torch.review.values import tidy
from rsvm_torch.review.words import tokens

DAY = 86_400.0  # seconds
PERIODS = (DAY, 7 * DAY, 365.2425 * DAY)
MOST_WORDS = 50_000  # of one column; the commonest are kept


class Encoded(NamedTuple):
    """The rows of the whole table, and where each column begins in them."""

    X: csr_array
    starts: dict[int, int]  # by the column's position
    names: list[str]  # of the columns, in the order of ``starts``
    notes: list[str]

    def name_at(self, feature: int) -> str:
        """The name of the column that a feature comes from."""
        return self.names[bisect(list(self.starts.values()), feature) - 1]


def encode(columns: list[Column], labels: Labels, embeddings: Mapping[int, np.ndarray]) -> Encoded:
    """Learn words and levels from the rows with a label. The columns' order changes nothing.

    ``embeddings`` has ``(n, width)`` arrays by the positions of their columns.
    """
    blocks: list[csr_array] = []
    starts = {}
    notes = []
    columns = sorted(columns, key=lambda column: tidy(column.name))
    for column in columns:
        starts[column.position] = sum(block.shape[1] for block in blocks)
        if column.kind != PICTURE:
            block = _block(column, labels.known)
            blocks.append(csr_array(block))
            note = leak_note(column, block, labels)
            if note:
                notes.append(note)
        if column.position in embeddings:
            blocks.append(csr_array(embeddings[column.position], dtype=float))
    names = [column.name for column in columns]
    return Encoded(scipy.sparse.hstack(blocks, format="csr"), starts, names, notes)


def _block(column: Column, known: np.ndarray) -> np.ndarray | csr_array:
    cells = np.array(column.values, dtype=object if column.kind in (TEXT, CATEGORY) else float)
    if column.kind == NUMBER:
        return cells[:, None]
    if column.kind == CATEGORY:  # the levels that occur once share a column
        levels = OneHotEncoder(handle_unknown="infrequent_if_exist", min_frequency=2)
        return csr_array(levels.fit(cells[known, None]).transform(cells[:, None]))
    if column.kind == TEXT:
        words = TfidfVectorizer(analyzer=tokens, sublinear_tf=True, max_features=MOST_WORDS)
        return csr_array(words.fit(cells[known]).transform(cells))
    phases = np.column_stack([cells % period / period for period in PERIODS])
    angles = 2 * np.pi * phases
    return np.column_stack([cells, np.sin(angles), np.cos(angles)])
