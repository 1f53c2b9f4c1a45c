"""Fit the model to a table, and say what it makes of every row."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from rsvm_torch.estimators.cv import ConicSVCCV
from rsvm_torch.review.added import ALTERNATIVE, CHECK_NEXT, PROBABILITY, SUGGESTED, SUSPECT_SCORE
from rsvm_torch.review.encoding import Encoded
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.tables import Number

MOST_CHECKS = 100  # in one round
MOST_CHECKED_SHARE = 0.2
TIE_BREAK = 1e-12  # the weight of a prediction among classes that are equally probable
# How the estimator's warnings begin, and what they mean to someone with a table.
CODE_WARNINGS = {
    "These numbers were taken as codes": "These numbers were taken as missing values: {}.",
    "X holds": "These numbers stand for a missing value in other columns, but count as "
    "measurements here: {}. If they are missing, empty their cells.",
}


class Findings(NamedTuple):
    """The model, and arrays over all the rows of the table."""

    model: ConicSVCCV
    probabilities: np.ndarray  # (n, n_classes), of the true label
    alternative: np.ndarray  # the likeliest class but the given one; NO_LABEL if none is given
    suspect: np.ndarray  # NaN for a row with no label
    trust: np.ndarray
    asked: np.ndarray  # the rows to check next, the most useful first
    notes: list[str]  # what the estimator warned of

    @property
    def suggested(self) -> np.ndarray:
        """The likeliest class of each row."""
        return self.probabilities.argmax(axis=1)

    def columns(self, classes: list[str]) -> dict[str, list[str]]:
        """The cells to add."""
        is_asked = np.isin(np.arange(len(self.suspect)), self.asked)
        return {
            SUGGESTED: [classes[k] for k in self.suggested],
            PROBABILITY: [_cell(value) for value in self.probabilities.max(axis=1)],
            SUSPECT_SCORE: [_cell(score) for score in self.suspect],
            CHECK_NEXT: ["yes" if flag else "" for flag in is_asked],
            ALTERNATIVE: ["" if k == NO_LABEL else classes[k] for k in self.alternative],
        }


def placeholder_columns(labels: Labels) -> dict[str, list[str]]:
    """Cells of the kinds that ``Findings.columns`` will have, to try a write before the fit."""
    names = [labels.classes[k] for k in labels.current]
    scores = [_cell(0.5)] * len(names)
    return {
        SUGGESTED: names,
        PROBABILITY: scores,
        SUSPECT_SCORE: scores,
        CHECK_NEXT: ["yes"] * len(names),
        ALTERNATIVE: names,
    }


def find(encoded: Encoded, labels: Labels) -> Findings:
    """A row with no label gets a prediction, and one that is verified gets its own label."""
    known = labels.known
    n_rows = len(labels.given)
    has_label = labels.given != NO_LABEL
    is_verified = labels.verified != NO_LABEL
    verified = np.where(labels.is_checked, labels.verified, np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "The least populated class")  # a note has said so
        model = ConicSVCCV(progress=True)
        model.fit(encoded.X[known], labels.y, verified_labels=verified[known])
        predicted = model.predict_proba(encoded.X)
    messages = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
    notes = [_as_note(message, encoded) for message in messages]

    probabilities = predicted.copy()
    probabilities[known] = model.label_probabilities_
    probabilities[is_verified] = np.eye(len(labels.classes))[labels.verified[is_verified]]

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
    return Findings(model, probabilities, alternative, suspect, trust, asked[:n_checks], notes)


def _as_note(message: str, encoded: Encoded) -> str:
    """A warning of the estimator, which numbers its features, in terms of the table's columns."""
    for beginning, note in CODE_WARNINGS.items():
        if message.startswith(beginning):
            found = re.findall(r"(\S+) in column (\d+)", message)
            places = [f"{code} in column {encoded.name_at(int(j))!r}" for code, j in found]
            return note.format(", ".join(places))
    return "While fitting: " + " ".join(message.split())


def _cell(value: float) -> str:
    return "" if np.isnan(value) else Number(f"{value:.6f}")
