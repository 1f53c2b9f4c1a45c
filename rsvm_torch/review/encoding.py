"""Turn a table's columns into the estimator's rows. Text and categories stay sparse."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

from rsvm_torch.review.columns import CATEGORY, NUMBER, TEXT, UNSPACED, Column
from rsvm_torch.review.values import tidy

DAY, YEAR = 86_400.0, 31_556_952.0  # seconds
MOST_WORDS = 50_000  # of one column; the commonest are kept
LEAK_ROWS = 2000
LEAK = 0.2  # a column gives the label away if it leaves this share of a guess's errors


class Encoded(NamedTuple):
    """The rows of the whole table, and where each column begins in them."""

    X: csr_array
    starts: dict[int, int]  # by the column's position
    notes: list[str]


def encode(columns: list[Column], known: np.ndarray, y: np.ndarray) -> Encoded:
    """Learn words and levels from the ``known`` rows. The columns' order changes nothing."""
    columns = sorted(columns, key=lambda column: tidy(column.name))
    blocks = [_block(column, known) for column in columns]
    starts = np.cumsum([0] + [block.shape[1] for block in blocks]).tolist()
    notes = [
        f"Column {column.name!r} may give the label away: alone it predicts {right:.0%} of the "
        "labels. If it was filled in from them, leave it out with --ignore."
        for column, block in zip(columns, blocks, strict=True)
        if (right := _leak(block[known], y))
    ]
    X = scipy.sparse.hstack([csr_array(block) for block in blocks], format="csr")
    return Encoded(X, {column.position: starts[i] for i, column in enumerate(columns)}, notes)


def _block(column: Column, known: np.ndarray) -> np.ndarray | csr_array:
    cells = np.array(column.values, dtype=object if column.kind in (TEXT, CATEGORY) else float)
    if column.kind == NUMBER:
        return cells[:, None]
    if column.kind == CATEGORY:  # the levels that occur once share a column
        levels = OneHotEncoder(handle_unknown="infrequent_if_exist", min_frequency=2)
        return csr_array(levels.fit(cells[known, None]).transform(cells[:, None]))
    if column.kind == TEXT:
        pattern = rf"{UNSPACED}|[^\W{UNSPACED[1:-1]}]+|[^\w\s]"
        words = TfidfVectorizer(token_pattern=pattern, sublinear_tf=True, max_features=MOST_WORDS)
        return csr_array(words.fit(cells[known]).transform(cells))
    phases = np.column_stack([cells % period / period for period in (DAY, 7 * DAY, YEAR)])
    turns = 2 * np.pi * phases
    return np.column_stack([cells, np.sin(turns), np.cos(turns)])


def _leak(X: np.ndarray | csr_array, y: np.ndarray) -> float:
    """The accuracy of a small tree on rows that it has not seen, if that is suspicious; or 0."""
    train, test = np.array_split(np.random.default_rng(0).permutation(len(y))[:LEAK_ROWS], 2)
    if not isinstance(X, np.ndarray):  # a tree takes only narrow indices
        X = csr_array((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
    else:  # and nothing beyond float32
        X = X.clip(-1e30, 1e30)
    tree = DecisionTreeClassifier(max_leaf_nodes=2 * (y.max() + 1), random_state=0)
    right = tree.fit(X[train], y[train]).score(X[test], y[test])
    guess = np.bincount(y[test]).max() / len(test)
    return right if 1 - right < LEAK * (1 - guess) else 0.0
