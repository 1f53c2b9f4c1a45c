"""Probabilities of the true label, from held-out scores and labels that may be wrong.

The model is that the true label follows ``softmax(slope * scores)``, and that some share of the
given labels was drawn at random instead. That share explains the confident mistakes, so they do not
flatten the slope. One positive slope keeps the order of the classes, and so agrees with predict.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from rsvm_torch.labels.quantiles import TIE, quantile
from rsvm_torch.labels.scores import by_class

# In units of the typical range of a row's scores, the slope has a log-normal prior with this median
# and a deviation of 1. It matters only where the rows are few, or none is misclassified.
USUAL_SLOPE = 2.5
REMOTE = 1e-4  # the share keeps this far from 0 and 1, and the slope within this factor of usual
# Some confident mistakes are the model's and not the labels', and nothing tells them apart. So
# this much of the random share always stays in the probabilities.
MODEL_DOUBT = 0.05
NOISY = 2 * MODEL_DOUBT  # overlapping classes alone make up to this share of the labels look random
SOFT_DOUBT = 0.02  # the same, for labels whose noise has been taken out
SLOPE_RANGE = 4.0  # on those, the slope's logarithm is sought within this of its usual value


class Calibration(NamedTuple):
    """The map from scores to probabilities."""

    slope: float
    doubt: float = 0.0  # the share of the probability that is spread evenly over the classes
    noise: float = 0.0  # the share of the training labels that look random

    def softmax(self, scores: np.ndarray) -> np.ndarray:
        """``(n, classes)``, from ``(n, K)`` scores, with no doubt."""
        return softmax_in_place(self.slope * by_class(scores))

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        """``(n, classes)``, from ``(n, K)`` scores."""
        return _with_random(self.softmax(scores), self.doubt)

    def log_loss(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """``(n,)`` minus the log likelihood of each given label."""
        probabilities = _with_random(self.softmax(scores), self.noise)
        return -np.log(probabilities[np.arange(len(labels)), labels])


def softmax_in_place(logits: np.ndarray) -> np.ndarray:
    """Of each row. With many classes, SciPy's three temporaries would set the peak of memory."""
    logits -= logits.max(1, keepdims=True)
    np.exp(logits, out=logits)
    logits /= logits.sum(1, keepdims=True)
    return logits


def posterior_given_label(
    probabilities: np.ndarray, labels: np.ndarray, noise: float
) -> np.ndarray:
    """The ``probabilities`` of each true label, once a label that may be random is known."""
    n, n_classes = probabilities.shape
    own = np.arange(n), labels
    joint = probabilities * (noise / n_classes)
    joint[own] += (1 - noise) * probabilities[own]
    joint /= joint.sum(1, keepdims=True)
    return joint


def calibrate(
    scores: np.ndarray,
    labels: np.ndarray,
    weight: np.ndarray,
    most_noise: float = 1 - REMOTE,
    least_noise: float = REMOTE,
) -> Calibration:
    """The most probable slope and share, where a ``weight`` of 1 is one row's evidence."""
    u = np.ascontiguousarray(by_class(scores).T, float)
    u -= u.max(0)
    unit = USUAL_SLOPE / (quantile(-u.min(0), 0.5, weight) or 1.0)
    own = u[labels, np.arange(len(labels))]
    even = 1 / len(u)

    def log_loss(parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        log_slope, share = parameters
        slope = unit * np.exp(log_slope)
        odds = slope * u
        np.exp(odds, out=odds)
        sums = odds.sum(0)
        moment = np.multiply(odds, u, out=odds)
        mean = moment.sum(0) / sums
        square = np.einsum("ij,ij->j", moment, u) / sums
        probability = np.exp(slope * own) / sums
        rise = slope * (own - mean)  # of its log, in log_slope
        mixed = (1 - share) * probability + share * even
        first = np.array([(1 - share) * probability * rise, even - probability]) / mixed
        bend = rise * rise + rise - slope * slope * (square - mean * mean)
        along, across = np.array([(1 - share) * bend, -rise]) @ (weight * probability / mixed)
        hessian = (first * weight) @ first.T + [[1 - along, -across], [-across, 0]]
        value = log_slope**2 / 2 - weight @ np.log(mixed)
        return value, [log_slope, 0.0] - first @ weight, hessian

    low = np.array([np.log(REMOTE), least_noise])
    high = np.array([-np.log(REMOTE), most_noise])
    log_slope, share = _newton(log_loss, np.array([0, NOISY]).clip(low, high), low, high)
    return Calibration(float(unit * np.exp(log_slope)), float(share), float(share))


def for_soft_labels(scores: np.ndarray, probabilities: np.ndarray) -> Calibration:
    """The slope with the least log loss on ``(n, classes)`` probabilities of the true labels."""
    unit = USUAL_SLOPE / (np.median(np.ptp(by_class(scores), 1)) or 1.0)

    def at(log_slope: float) -> Calibration:
        return Calibration(float(unit * np.exp(log_slope)), SOFT_DOUBT)

    def log_loss(log_slope: float) -> float:
        return -np.vdot(probabilities, np.log(at(log_slope).probabilities(scores)))

    options = {"bounds": (-SLOPE_RANGE, SLOPE_RANGE), "options": {"xatol": 0.01}}
    return at(scipy.optimize.minimize_scalar(log_loss, **options).x)


def _newton(
    function: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]],
    x: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """A minimum within bounds. A fit needs some 150, and SciPy's overhead would double its time."""
    value, gradient, hessian = function(x)
    while True:
        free = np.where(gradient > 0, x > low, x < high)
        sizes, axes = np.linalg.eigh(hessian * free * free[:, None])
        step = -axes @ (gradient * free @ axes / (abs(sizes) + TIE))
        step /= max(1, abs(step).max())
        while (trial := function((x + step).clip(low, high)))[0] >= value:
            if not -gradient @ step > TIE * (1 + value):
                return x
            step /= 2
        x = (x + step).clip(low, high)
        if not value - trial[0] > REMOTE**2 * (1 + value):
            return x
        value, gradient, hessian = trial


def _with_random(probabilities: np.ndarray, share: float) -> np.ndarray:
    """In place."""
    probabilities *= 1 - share
    probabilities += share / probabilities.shape[1]
    return probabilities
