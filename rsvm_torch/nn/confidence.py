"""How sure a classifier may be, if the only labels at hand have also trained its features.

The blend's logits are log probabilities on those rows, and cross-validation cannot show more: a
backbone that has learned the labels separates the held-out rows too. New rows do worse, by a gap
that shrinks as the root of the rows in a class. So the logits are flattened until the training rows
are in at least that much doubt.
"""

import math

import numpy as np
import scipy.optimize

from rsvm_torch.labels.calibration import Calibration

# The least mean doubt, with one row in each class. Chosen on perceptrons that read digits.
GAP = 0.15


def slope_for_new_rows(logits: np.ndarray, weight: np.ndarray, n_present: int) -> float:
    """A factor of at most 1 on the ``(n, K)`` logits of training rows in ``n_present`` classes."""
    least_doubt = GAP * math.sqrt(n_present / np.count_nonzero(weight))

    def spare_doubt(slope: float) -> float:
        confidence = Calibration(slope).softmax(logits).max(1)
        return 1 - np.average(confidence, weights=weight) - least_doubt

    return 1.0 if spare_doubt(1.0) >= 0 else scipy.optimize.brentq(spare_doubt, 0.0, 1.0)
