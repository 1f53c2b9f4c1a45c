"""What a classifier's scores say about the true labels, before any given label is weighed."""

from typing import NamedTuple

import numpy as np

from rsvm_torch.labels.calibration import Calibration, calibrate
from rsvm_torch.labels.scores import by_class

# A classifier is sometimes confidently wrong, so this share of its probability is spread evenly.
DOUBT = 0.03
# Weak scores fit about as well with any share of random labels, and a high one would overrule the
# labels for nothing. So the share is at most a half, and from 0 to 1 it costs so many nats for each
# row, or at least the second figure in all.
MOST_NOISE = 0.5
NOISE_COST = 0.01
LEAST_NOISE_COST = 5.0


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
) -> Predictions:
    """Calibrate ``(n, K)`` scores on the ``labels`` of rows with this ``evidence``.

    A class weight shifts the scores as a larger class prior would. It states a cost and no belief,
    so it is taken out again. Of the labels that look random, the share ``doubt`` is put down to the
    classifier.
    """
    class_weight = np.where(class_weight > 0, class_weight, 1.0)
    cost = max(NOISE_COST * evidence.sum(), LEAST_NOISE_COST)
    slope = calibrate(scores, labels, evidence, MOST_NOISE, cost).slope
    logits = slope * by_class(scores) - np.log(class_weight)
    unweighted = evidence / class_weight[labels]
    unweighted *= evidence.sum() / unweighted.sum()
    calibration = calibrate(logits, labels, unweighted, MOST_NOISE, cost)
    noise = max(calibration.noise - doubt, 0) / (1 - doubt)
    return Predictions(calibration._replace(doubt=doubt).probabilities(logits), noise)
