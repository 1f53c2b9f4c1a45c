"""What users are told about their labels, from any model's out-of-fold probabilities."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.labels.given import UNLABELLED, GivenLabels
from rsvm_torch.labels.judge import Judge
from rsvm_torch.labels.predictions import calibrated
from rsvm_torch.labels.shares import noise_rate
from rsvm_torch.support.checks import Seed, as_float64, require, require_count, require_one_order

LEAST_PROBABILITY = 1e-6  # trees and neighbours give zeros, which have no logarithm
SUM_TOLERANCE = 0.02  # of a row's probabilities, which may have been rounded


@dataclass(frozen=True, eq=False)
class LabelAdvice:
    """The result of ``judge_labels``.

    Attributes:
        classes: in the order of the probabilities' columns.
        suspect_scores: ``(n,)`` from 0 to 1, high for a label that is likely wrong. It ranks the
            rows, and is NaN for one with no label.
        label_probabilities: ``(n, n_classes)`` the probability of each true label, given the row,
            its label and the verified rows.
        noise_rate: the share of the labels that is wrong. Without verified rows it counts only
            mistakes that look random.
        noise_rate_interval: ``(2,)`` a 90% interval for that share; 0 to 1 until rows are checked.
    """

    classes: np.ndarray
    suspect_scores: np.ndarray = field(repr=False)
    label_probabilities: np.ndarray = field(repr=False)
    noise_rate: float
    noise_rate_interval: np.ndarray
    _check_order: np.ndarray = field(repr=False)

    @property
    def suggested_labels(self) -> np.ndarray:
        """``(n,)`` each row's likeliest true class."""
        return self.classes[self.label_probabilities.argmax(1)]

    def rows_to_check(self, n: int) -> np.ndarray:
        """The indices of ``n`` labelled rows to verify next, or of all that are left."""
        require_count("n", n, least=0)
        return self._check_order[:n].copy()


def judge_labels(
    y: ArrayLike,
    probabilities: ArrayLike,
    verified_labels: ArrayLike | None = None,
    *,
    random_state: Seed = 0,
) -> LabelAdvice:
    """Judge labels by any classifier's probabilities, as ``ConicClassifier`` does by its own.

    Args:
        y: ``(n,)`` the labels as they came, with ``None`` or NaN for a row that has none.
        probabilities: ``(n, n_classes)``, each row's from a model that did not train on it, as
            ``cross_val_predict`` gives them. The columns are the sorted classes of ``y``, unless a
            ``DataFrame`` names them.
        verified_labels: ``(n,)`` the right label where somebody has checked the row, and ``None``
            or NaN elsewhere.
        random_state: seeds ``rows_to_check``.
    """
    require_one_order(y=y, probabilities=probabilities, verified_labels=verified_labels)
    labels = GivenLabels.read(y, verified_labels)
    predicted = _by_class(probabilities, labels)
    scores = np.log(predicted[labels.known].clip(LEAST_PROBABILITY))
    judge = Judge(labels.y, labels.checks, seed=random_state, is_useful=labels.has_given)
    judge.consult(calibrated(scores, labels.y, np.ones(len(scores)), np.ones(scores.shape[1])))
    return advise(labels, judge, np.delete(predicted, labels.known, axis=0))


def advise(labels: GivenLabels, judge: Judge, of_others: np.ndarray) -> LabelAdvice:
    """On all the rows, from a judge of the known ones and the probabilities ``of_others``."""
    known = labels.known
    model, suspect_scores = judge.verdict
    probabilities = np.empty((len(labels.given), len(labels.classes)))
    probabilities[known] = model.probabilities
    probabilities[np.delete(np.arange(len(probabilities)), known)] = of_others
    probabilities[labels.is_verified] = 0.0
    probabilities[labels.is_verified, labels.verified[labels.is_verified]] = 1.0

    suspects = np.full(len(probabilities), np.nan)
    suspects[known] = suspect_scores
    suspects[labels.given == UNLABELLED] = np.nan
    order = known[judge.check_order()]
    order = order[~labels.is_verified[order]]
    return LabelAdvice(labels.classes, suspects, probabilities, *noise_rate(judge), order)


def _by_class(probabilities: ArrayLike, labels: GivenLabels) -> np.ndarray:
    """Checked, and with a column of zeros for a class that only the verified labels have."""
    values = as_float64("probabilities", probabilities).cpu().numpy()
    n = len(labels.given)
    classes = labels.classes.tolist()
    names = list(getattr(probabilities, "columns", ()))
    if names and set(names) <= set(classes):
        columns = np.array([classes.index(name) for name in names])
    elif values.shape[1:] == (len(classes),):
        columns = np.arange(len(classes))
    else:
        columns = np.unique(labels.given[labels.given != UNLABELLED])
    if values.shape != (n, len(columns)):
        raise ValueError(
            f"probabilities must have a row for each of the {n} labels, and a column for each of "
            f"the {len(columns)} classes {labels.classes[columns].tolist()}; got the shape "
            f"{values.shape}."
        )
    require("probabilities", values, (values >= 0) & (values <= 1 + SUM_TOLERANCE), "lie in [0, 1]")
    sums = values.sum(1)
    require("probabilities.sum(1)", sums, abs(sums - 1) <= SUM_TOLERANCE, "be 1")
    found = np.zeros((n, len(classes)))
    found[:, columns] = values / sums[:, None]
    return found
