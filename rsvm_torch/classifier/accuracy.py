"""How often the model is right, although the true labels of most rows are unknown.

The judge has a probability for each row's true label, which the verified rows have calibrated. The
estimate is its mean at the out-of-fold predictions. That uses every row, and so is far steadier
than the share of the verified rows that are predicted right, which is also biased by their choice.
"""

from typing import NamedTuple

import numpy as np
import scipy.stats

from rsvm_torch.labels import GivenLabels, Judge

COVERAGE = 0.9
# The folds' models are not quite the final one, and new rows are not quite the training rows. This
# is about the standard deviation that those add.
TRANSFER_DEVIATION = 0.025


class Accuracy(NamedTuple):
    """An estimate, and its 90% interval."""

    estimate: float
    interval: np.ndarray


def estimate_accuracy(labels: GivenLabels, judge: Judge, predicted: np.ndarray) -> Accuracy | None:
    """``predicted`` has the known rows' out-of-fold classes. ``None`` if no row is verified."""
    if judge.has_verified_rows:
        model = judge.verdict.model
        estimate = model.share_right(predicted)
        transfer = scipy.stats.norm.interval(COVERAGE, scale=TRANSFER_DEVIATION)[1]
        half_widths = np.hypot(model.share_right_interval(predicted) - estimate, transfer)
        return Accuracy(estimate, (estimate + half_widths * [-1, 1]).clip(0, 1))
    # Verified rows that have no label teach the judge nothing, but they are a test set.
    is_right = (predicted == labels.y)[labels.is_verified[labels.known]]
    if not len(is_right):
        return None
    test = scipy.stats.binomtest(int(is_right.sum()), len(is_right))
    return Accuracy(test.statistic, np.array(test.proportion_ci(COVERAGE, "wilson")))
