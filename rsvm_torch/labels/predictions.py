"""What a classifier's scores say about the true labels, before any given label is weighed."""

from typing import NamedTuple

import numpy as np

from rsvm_torch.labels.calibration import Calibration
from rsvm_torch.labels.noise import allowing_for_noise
from rsvm_torch.labels.scores import by_class

# A classifier is sometimes confidently wrong, so this share of its probability is spread evenly.
DOUBT = 0.03


class Predictions(NamedTuple):
    """A classifier's view of its training rows."""

    probabilities: np.ndarray  # (n, classes) of the true label, given the row alone
    noise: float  # the share of the labels that was drawn at random, beyond what it doubts


def as_predictions(logits: np.ndarray) -> Predictions:
    """From the ``(n, classes)`` logits of a classifier that was trained on the true labels."""
    return Predictions(Calibration(1.0, DOUBT).probabilities(logits), 0.0)


def calibrated(
    scores: np.ndarray,
    labels: np.ndarray,
    evidence: np.ndarray,
    class_weight: np.ndarray,
    doubt: float = DOUBT,
    is_noisy: bool = False,
) -> Predictions:
    """Calibrate ``(n, K)`` scores on the ``labels`` of rows with this ``evidence``.

    A class weight shifts the scores as a larger class prior would. It states a cost and no belief,
    so it is taken out again. Of the labels that look random, the share ``doubt`` is put down to the
    classifier.
    """
    class_weight = np.where(class_weight > 0, class_weight, 1.0)
    slope = allowing_for_noise(scores, labels, evidence, is_noisy).slope
    logits = slope * by_class(scores) - np.log(class_weight)
    unweighted = evidence / class_weight[labels]
    unweighted *= evidence.sum() / unweighted.sum()
    calibration = allowing_for_noise(logits, labels, unweighted, is_noisy)
    noise = max(calibration.noise - doubt, 0) / (1 - doubt)
    return Predictions(calibration._replace(doubt=doubt).probabilities(logits), noise)
