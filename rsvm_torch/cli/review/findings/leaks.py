"""Notice a column that was filled in from the label. It would vouch for every wrong label."""

import warnings

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse import csr_array
from sklearn.tree import DecisionTreeClassifier

from rsvm_torch.classifier.columns import CATEGORY, PICTURE, ReadColumn, TableFeatures
from rsvm_torch.cli.review.labels import Labels

SAMPLE_ROWS = 2000
MOST_CLASSES = 100  # the commonest; in a sample of more, a class would have too few rows
LEAK = 0.2  # a column gives the label away if it leaves this share of a guess's errors
LEAST_ROWS = 10  # of a class among the held-out rows, to judge it alone
REMEDY = "If it was filled in from the labels, leave it out with --ignore."


def leak_notes(features: TableFeatures, labels: Labels) -> list[str]:
    """A warning for each column that reveals all classes, or one."""
    commonest = np.argsort(-np.bincount(labels.y), kind="stable")[:MOST_CLASSES]
    candidates = np.flatnonzero(np.isin(labels.y, commonest))
    sample = np.random.default_rng(0).permutation(candidates)[:SAMPLE_ROWS]
    rows = labels.known[sample]
    y = labels.y[sample]
    judged = (column for column in features.columns if column.kind != PICTURE)
    return list(filter(None, (_leak_note(own, rows, y, labels.classes) for own in judged)))


def _leak_note(column: ReadColumn, rows: np.ndarray, y: np.ndarray, classes: list[str]) -> str:
    truth, predicted = _held_out(column.features[rows], y)
    error = np.mean(predicted != truth)
    error_of_guess = 1 - np.bincount(truth).max() / len(truth)
    subject = f"Column {column.column.name!r} may give the label away"
    if error < LEAK * error_of_guess:
        return f"{subject}: alone it predicts {1 - error:.0%} of the labels. {REMEDY}"

    # A measurement or a word often sets one class apart, so of those only the presence counts.
    features = _presence(column)
    if column.kind == CATEGORY:
        features = scipy.sparse.hstack([features, column.features], format="csr")
    if features[rows].nnz < LEAST_ROWS:  # as in a column of measurements with no gaps
        return ""
    truth, predicted = _held_out(features[rows], y)
    for k, n_rows in enumerate(np.bincount(truth)):
        n_errors = np.sum((truth == k) != (predicted == k))
        n_errors_of_guess = min(n_rows, len(truth) - n_rows)
        if n_errors_of_guess >= LEAST_ROWS and n_errors < LEAK * n_errors_of_guess:
            return f"{subject}: alone it tells which rows are {classes[k]!r}. {REMEDY}"
    return ""


def _presence(column: ReadColumn) -> csr_array:
    """``(n, 2)``: whether a cell is empty, and whether it has the commonest value, such as 0."""
    cells = pd.Series(column.identities)
    is_empty = cells.isna() | (cells == "")
    is_commonest = cells == cells.mode()[0]
    return csr_array(np.column_stack([is_empty, is_commonest]).astype(float))


def _held_out(X: np.ndarray | csr_array, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels of some rows, and the predictions of a small tree that has not seen them."""
    train, test = np.array_split(np.arange(len(y)), 2)
    if isinstance(X, np.ndarray):  # a tree takes nothing beyond float32
        X = X.clip(-1e30, 1e30)
    else:  # and only narrow indices
        X = csr_array((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
    tree = DecisionTreeClassifier(max_leaf_nodes=2 * min(y.max() + 1, MOST_CLASSES), random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # is high in any sample
        tree.fit(X[train], y[train])
    return y[test], tree.predict(X[test])
