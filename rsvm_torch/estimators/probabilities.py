"""Probabilities of the true label, from held-out scores and labels that may be wrong.

The model is that the true label follows ``softmax(slope * scores)``, and that some share of the
given labels was drawn at random instead. That share explains the confident mistakes, so they do not
flatten the slope. One positive slope keeps the order of the classes, and so agrees with predict.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.special

from rsvm_torch.estimators.classifier import by_class
from rsvm_torch.estimators.quantiles import quantile

# In units of the typical range of a row's scores, the slope has a log-normal prior with this median
# and a deviation of 1. It matters only where the rows are few, or none is misclassified.
USUAL_SLOPE = 2.5
LOG_SLOPES, RANDOM_SHARES = (-7.0, 7.0), (1e-4, 0.95)
# Some confident mistakes are the model's and not the labels', and nothing tells them apart. So
# this much of the random share always stays in the probabilities.
MODEL_DOUBT = 0.05


class Calibration(NamedTuple):
    """The map from scores to probabilities."""

    slope: float
    doubt: float = 0.0  # the share of the probability that is spread evenly over the classes
    noise: float = 0.0  # the share of the training labels that look random

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        """``(n, classes)``, from ``(n, K)`` scores."""
        chances = scipy.special.softmax(self.slope * by_class(scores), 1)
        return (1 - self.doubt) * chances + self.doubt / chances.shape[1]


def calibrate(scores: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> Calibration:
    """The most probable slope and share, where a ``weight`` of 1 is one row's evidence."""
    u = by_class(scores).astype(float)
    u -= u.max(1, keepdims=True)
    unit = USUAL_SLOPE / (quantile(-u.min(1), 0.5, weight) or 1.0)
    own, even, total = u[np.arange(len(u)), labels], 1 / u.shape[1], weight.sum()

    def surprise(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        log_slope, share = parameters
        slope = unit * np.exp(log_slope)
        odds = np.exp(slope * u)
        sums = odds.sum(1)
        chance = np.exp(slope * own) / sums
        mixed = (1 - share) * chance + share * even
        by_slope = (1 - share) * chance * slope * (own - np.einsum("ij,ij->i", odds, u) / sums)
        gradient = [log_slope - weight @ (by_slope / mixed), weight @ ((chance - even) / mixed)]
        return (log_slope**2 / 2 - weight @ np.log(mixed)) / total, np.array(gradient) / total

    noisy = scipy.optimize.minimize(
        surprise, [0, 0.1], jac=True, bounds=(LOG_SLOPES, RANDOM_SHARES)
    )
    no_noise = (LOG_SLOPES, (RANDOM_SHARES[0],) * 2)
    clean = scipy.optimize.minimize(surprise, [0, RANDOM_SHARES[0]], jac=True, bounds=no_noise)
    # Weak scores fit almost as well with no random labels at all. The share is taken out of the
    # probabilities only as far as the likelihood favours it.
    (log_slope, share), belief = noisy.x, scipy.special.expit(total * (clean.fun - noisy.fun))
    doubt = share - belief * max(share - MODEL_DOUBT, 0)
    return Calibration(float(unit * np.exp(log_slope)), float(doubt), float(share))
