"""Fit the model to a table, and say what it makes of every row."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsvm_torch.columns import Features
from rsvm_torch.errors import CodeWarning, NewCodeWarning
from rsvm_torch.estimators.cv import ConicSVCCV
from rsvm_torch.estimators.many_classes import default_search
from rsvm_torch.review.files.added import (
    ALTERNATIVE,
    CHECK_NEXT,
    PROBABILITY,
    SUGGESTED,
    SUSPECT_SCORE,
)
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import Column, Number

MOST_CHECKS = 100  # in one round
MOST_CHECKED_SHARE = 0.2
TIE_BREAK = 1e-12  # the weight of a prediction among classes that are equally probable


class Judgement(NamedTuple):
    """The model, and arrays over all the rows of the table."""

    model: ConicSVCCV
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
        """The cells to add."""
        is_asked = np.isin(np.arange(len(self.suspect)), self.asked)
        return {
            SUGGESTED: [labels.cells[k] for k in self.suggested],
            PROBABILITY: [_cell(value) for value in self.probabilities.max(axis=1)],
            SUSPECT_SCORE: [_cell(score) for score in self.suspect],
            CHECK_NEXT: ["yes" if flag else "" for flag in is_asked],
            ALTERNATIVE: ["" if k == NO_LABEL else labels.cells[k] for k in self.alternative],
        }


def placeholder_columns(labels: Labels) -> dict[str, list[str]]:
    """Cells of the kinds that ``Judgement.columns`` will have, to try a write before the fit."""
    names = [labels.cells[k] for k in labels.current]
    scores = [_cell(0.5)] * len(names)
    return {
        SUGGESTED: names,
        PROBABILITY: scores,
        SUSPECT_SCORE: scores,
        CHECK_NEXT: ["yes"] * len(names),
        ALTERNATIVE: names,
    }


def judge(
    features: Features, embeddings: Mapping[Column, np.ndarray], labels: Labels, progress: bool
) -> Judgement:
    """A row with no label gets a prediction, and one that is verified gets its own label."""
    X, origins = features.matrix(embeddings)
    owners = [features.columns[index].column for index in origins]
    known = labels.known
    n_rows = len(labels.given)
    has_label = labels.given != NO_LABEL
    is_verified = labels.verified != NO_LABEL
    verified = np.where(labels.is_checked, labels.verified, np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # A note has named each class that is too small.
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        model = default_search(len(labels.classes), progress)
        model.fit(X[known], labels.y, verified_labels=verified[known])
        predicted = model.predict_proba(X)
    warned = [own.message for own in caught if isinstance(own.message, UserWarning)]
    notes = list(dict.fromkeys(_as_note(warning, owners) for warning in warned))

    probabilities = predicted.copy()
    probabilities[known] = model.label_probabilities_
    probabilities[is_verified] = 0.0
    probabilities[is_verified, labels.verified[is_verified]] = 1.0

    rivals = probabilities + TIE_BREAK * predicted
    rivals[has_label, labels.given[has_label]] = -np.inf
    alternative = np.where(has_label, rivals.argmax(axis=1), NO_LABEL)

    suspect = np.full(n_rows, np.nan)
    suspect[known] = model.suspect_scores_
    suspect[~has_label] = np.nan
    trust = np.ones(n_rows)
    trust[known] = model.trust_

    asked = known[model.rows_to_check(n_rows)]
    asked = asked[~is_verified[asked]]
    n_checks = min(MOST_CHECKS, max(1, int(MOST_CHECKED_SHARE * len(known))))
    codes = _codes(warned, owners)
    return Judgement(
        model, probabilities, alternative, suspect, trust, asked[:n_checks], codes, notes
    )


def _codes(warned: Sequence[Warning], owners: Sequence[Column]) -> dict[Column, np.ndarray]:
    return {
        owners[j]: own.codes[own.columns == j]
        for own in warned
        if type(own) is CodeWarning
        for j in own.columns
    }


def _as_note(warning: Warning, owners: Sequence[Column]) -> str:
    """A warning of the estimator, which numbers its features, in terms of the table's columns."""
    if not isinstance(warning, CodeWarning):
        return "While fitting: " + " ".join(str(warning).split())
    pairs = zip(warning.codes, warning.columns, strict=True)
    places = listed([f"{code:g} in column {owners[j].name!r}" for code, j in pairs])
    if isinstance(warning, NewCodeWarning):
        return (
            "These numbers stand for a missing value in other columns, but count as measurements "
            f"here: {places}. If they are missing, empty their cells."
        )
    return f"These numbers were taken as missing values: {places}."


def _cell(value: float) -> str:
    return "" if np.isnan(value) else Number(f"{value:.6f}")
