"""How often the model is right, although the true labels of most rows are unknown.

The accuracy is that of the out-of-fold predictions, as ``labels.shares`` estimates it. The judge's
probabilities then say on which rows the mistakes lie, once they are shifted to agree with it.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special
import scipy.stats

from rsvm_torch.labels import GivenLabels, Judge
from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.labels.shares import COVERAGE, DEVIATIONS, Share, share_right

TRANSFER_DEVIATION = 0.015  # about how far the final model's accuracy is from that of the folds'
MOST_SHIFT = 50.0  # of a logit
MOST_THRESHOLDS = 1000
LEAST_PASSING = 20  # rows; the accuracy of fewer is luck


class Quality(NamedTuple):
    """Estimates against the true labels.

    Attributes:
        thresholds: ``(m, 3)`` from the least up: a probability, the accuracy of the predictions
            that reach it, and their share of the rows.
    """

    accuracy: Share
    precision: np.ndarray  # (n_classes,) NaN for a class that is never predicted
    recall: np.ndarray
    thresholds: np.ndarray


def estimate_quality(
    labels: GivenLabels, judge: Judge, probabilities: np.ndarray
) -> Quality | None:
    """The known rows' ``probabilities`` are out of fold. ``None`` if no row is verified."""
    predicted = probabilities.argmax(1)
    if judge.has_verified_rows:
        share = share_right(judge, predicted)
        beliefs = _shifted(judge, predicted, share.estimate)
        return _quality(_for_new_rows(share, judge.is_original.sum()), beliefs, probabilities)
    # Verified rows that have no label teach the judge nothing, but they are a test set.
    is_tested = labels.is_verified[labels.known]
    if not is_tested.any():
        return None
    truth = labels.y[is_tested]
    test = scipy.stats.binomtest(int(np.sum(predicted[is_tested] == truth)), len(truth))
    share = Share(test.statistic, np.array(test.proportion_ci(COVERAGE, "wilson")))
    return _quality(share, np.eye(len(labels.classes))[truth], probabilities[is_tested])


def _for_new_rows(share: Share, n_rows: int) -> Share:
    """The training rows are themselves a sample, and the final model is not quite the folds'."""
    smoothed = (share.estimate * n_rows + 1) / (n_rows + 2)
    deviation = np.hypot(np.sqrt(smoothed * (1 - smoothed) / n_rows), TRANSFER_DEVIATION)
    half_widths = np.hypot(share.interval - share.estimate, DEVIATIONS * deviation)
    return share._replace(interval=(share.estimate + half_widths * [-1, 1]).clip(0, 1))


def _shifted(judge: Judge, predicted: np.ndarray, accuracy: float) -> np.ndarray:
    """The judge's beliefs, with one shift of each predicted class's logit to that ``accuracy``."""
    beliefs = judge.verdict.model.probabilities
    own = np.arange(len(predicted)), predicted
    logits = scipy.special.logit(beliefs[own])

    def excess(shift: float) -> float:
        return scipy.special.expit(logits + shift).mean() - accuracy

    reach = excess(-MOST_SHIFT) < 0 < excess(MOST_SHIFT)
    shift = scipy.optimize.brentq(excess, -MOST_SHIFT, MOST_SHIFT) if reach else 0.0
    right = scipy.special.expit(logits + shift)
    shifted = beliefs * ((1 - right) / np.maximum(1 - beliefs[own], TIE))[:, None]
    shifted[own] = right
    return shifted


def precision_and_recall(
    predicted: np.ndarray, right: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``right`` is each prediction's chance to be right, and ``totals`` each class's rows."""
    hits = np.bincount(predicted, right, len(totals))
    with np.errstate(invalid="ignore"):
        return hits / np.bincount(predicted, minlength=len(totals)), hits / totals


def _quality(accuracy: Share, beliefs: np.ndarray, probabilities: np.ndarray) -> Quality:
    predicted = probabilities.argmax(1)
    right = beliefs[np.arange(len(predicted)), predicted]
    precision, recall = precision_and_recall(predicted, right, beliefs.sum(0))
    return Quality(accuracy, precision, recall, _thresholds(probabilities.max(1), right))


def _thresholds(confidence: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``right`` is the probability that each prediction is right."""
    order = np.argsort(confidence)
    ascending = confidence[order]
    levels = np.linspace(0, 1, MOST_THRESHOLDS, endpoint=False)
    thresholds = np.unique(np.quantile(ascending, levels, method="lower"))
    n_passing = len(order) - np.searchsorted(ascending, thresholds)
    accuracy = np.cumsum(right[order[::-1]])[n_passing - 1] / n_passing
    thresholds[0] = 0.0  # which every new row reaches too
    table = np.column_stack([thresholds, accuracy, n_passing / len(order)])
    return table[n_passing >= min(LEAST_PASSING, len(order))]
