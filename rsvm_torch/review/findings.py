"""Fit the model to a table, and say what it makes of every row."""

import warnings
from typing import NamedTuple

import numpy as np

from rsvm_torch.estimators.cv import ConicSVCCV
from rsvm_torch.review.encoding import Encoded
from rsvm_torch.review.labels import NO_LABEL, Labels

MOST_CHECKS, MOST_CHECKED_SHARE = 100, 0.2  # in one round


class Findings(NamedTuple):
    """The model, and arrays over all the rows of the table."""

    model: ConicSVCCV
    suggested: np.ndarray  # classes
    chance: np.ndarray  # that the suggestion is right
    suspect: np.ndarray  # NaN for a row with no label
    trust: np.ndarray
    check: np.ndarray  # flags

    def columns(self, classes: list[str]) -> dict[str, list[str | float]]:
        """The cells to add."""
        return {
            "suggested_label": [classes[k] for k in self.suggested],
            "suggested_probability": self.chance.tolist(),
            "suspect_score": ["" if np.isnan(score) else score for score in self.suspect.tolist()],
            "check_next": ["yes" if flag else "" for flag in self.check],
        }


def find(encoded: Encoded, labels: Labels) -> Findings:
    """A row with no label gets a prediction, and one that is verified gets its own label."""
    X, known, n = encoded.X, labels.known, len(labels.given)
    typed, has_label = labels.verified != NO_LABEL, labels.given != NO_LABEL
    verified = np.where(typed & has_label, labels.verified, np.nan)  # only these can show a mistake
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # a note has said so
        model = ConicSVCCV(progress=True).fit(X[known], labels.y, verified_labels=verified[known])

    predicted, suspect, trust = model.predict_proba(X), np.full(n, np.nan), np.ones(n)
    suggested, chance = predicted.argmax(1), predicted.max(1)
    suggested[known], chance[known] = model.suggested_labels_, model.label_probabilities_.max(1)
    suggested[typed], chance[typed] = labels.verified[typed], 1.0
    suspect[known], trust[known] = model.suspect_scores_, model.trust_
    suspect[~has_label] = np.nan
    order = known[model.rows_to_check(n)]
    count = min(MOST_CHECKS, max(1, int(MOST_CHECKED_SHARE * len(known))))
    check = np.isin(np.arange(n), order[~typed[order]][:count])
    return Findings(model, suggested, chance, suspect, trust, check)
