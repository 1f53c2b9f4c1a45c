"""Fit the model to a table, and say what it makes of every row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsvm_torch.classifier import ConicClassifier, EmbeddedTable
from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.tables import Column
from rsvm_torch.cli.review.findings.duplicates import equal_rows
from rsvm_torch.cli.review.fitting import fit_noting
from rsvm_torch.cli.review.io.added import (
    ALTERNATIVE,
    CHECK_NEXT,
    PROBABILITY,
    SUGGESTED,
    SUSPECT_SCORE,
    probability_cell,
)
from rsvm_torch.cli.review.labels import NO_LABEL, Labels

MOST_CHECKS = 100  # in one round
MOST_CHECKED_SHARE = 0.2
TIE_BREAK = 1e-12  # the weight of a prediction among classes that are equally probable


class Judgement(NamedTuple):
    """The model, and arrays over all the rows of the table."""

    model: ConicClassifier
    probabilities: np.ndarray  # (n, n_classes), of the true label
    alternative: np.ndarray  # the likeliest class but the given one; NO_LABEL if none is given
    suspect: np.ndarray  # NaN for a row with no label
    trust: np.ndarray
    asked: np.ndarray  # the rows to check next, the most useful first
    codes: dict[Column, np.ndarray]  # the numbers that it took as missing, the commonest first
    notes: list[str]  # what the estimator warned of

    @property
    def suggested(self) -> np.ndarray:
        """The likeliest class of each row."""
        return self.probabilities.argmax(axis=1)

    def columns(self, labels: Labels) -> dict[str, list[str]]:
        """The cells to add. A row that is left out gets no suggestion."""
        is_asked = np.isin(np.arange(len(self.suspect)), self.asked)
        columns = {
            SUGGESTED: [labels.cells[k] for k in self.suggested],
            PROBABILITY: [probability_cell(value) for value in self.probabilities.max(axis=1)],
            SUSPECT_SCORE: [probability_cell(score) for score in self.suspect],
            CHECK_NEXT: ["yes" if flag else "" for flag in is_asked],
            ALTERNATIVE: ["" if k == NO_LABEL else labels.cells[k] for k in self.alternative],
        }
        for k in np.flatnonzero(labels.is_left_out):
            columns[SUGGESTED][k] = columns[PROBABILITY][k] = ""
        return columns


def placeholder_columns(labels: Labels) -> dict[str, list[str]]:
    """Cells of the kinds that ``Judgement.columns`` will have, to try a write before the fit."""
    names = [labels.cells[k] for k in labels.current]
    scores = [probability_cell(0.5)] * len(names)
    return {
        SUGGESTED: names,
        PROBABILITY: scores,
        SUSPECT_SCORE: scores,
        CHECK_NEXT: ["yes"] * len(names),
        ALTERNATIVE: names,
    }


def judge(
    table: EmbeddedTable, labels: Labels, groups: Sequence[str] | None, kernel: str
) -> Judgement:
    """A row with no label gets a prediction, and one that is verified gets its own label."""
    model = ConicClassifier(kernel=kernel)
    notes, codes = fit_noting(model, table, labels, range(len(labels.classes)), groups)
    probabilities, predicted = np.zeros((2, len(labels.given), len(labels.classes)))
    probabilities[:, model.classes_] = model.label_probabilities_
    predicted[:, model.classes_] = model.predict_proba(table)

    has_label = labels.given != NO_LABEL
    rivals = probabilities + TIE_BREAK * predicted
    rivals[has_label, labels.given[has_label]] = -np.inf
    alternative = np.where(has_label, rivals.argmax(axis=1), NO_LABEL)

    # The model has judged the label that a row had when it was checked.
    is_edited = labels.first != labels.given
    suspect = np.where(is_edited, labels.given != labels.verified, model.suspect_scores_)
    suspect[~has_label] = np.nan
    asked = _questions(model.rows_to_check(len(suspect)), table, labels)
    return Judgement(model, probabilities, alternative, suspect, model.trust_, asked, codes, notes)


def _questions(order: np.ndarray, table: EmbeddedTable, labels: Labels) -> np.ndarray:
    """The first rows in that ``order``. Those that were skipped, or repeat a text, come last."""
    is_repeat = np.zeros(len(order), bool)
    if read := [own for own in table.features.columns if own.kind in (TEXT, PICTURE)]:
        groups = equal_rows(read)[order]
        is_repeat = pd.Series(groups).duplicated().to_numpy() & (groups >= 0)
        # The page gives a row's answer to its copies.
        is_copy = pd.Series(equal_rows(table.features.columns)[order]).duplicated().to_numpy()
        order = order[~(is_copy & is_repeat)]
        is_repeat = is_repeat[~(is_copy & is_repeat)]
    n_checks = min(MOST_CHECKS, max(1, int(MOST_CHECKED_SHARE * len(labels.known))))
    return order[np.lexsort((is_repeat, labels.is_skipped[order]))][:n_checks]
