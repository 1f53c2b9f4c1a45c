"""Which candidate to refit.

Validation scores are noisy, most of all when the labels are, and the best of dozens is largely
luck. So a candidate must earn its distance from the default ``ConicSVC``, in standard errors.
"""

from typing import NamedTuple

import numpy as np

from rsvm_torch.estimators.classifier import class_indices
from rsvm_torch.estimators.folds import Fold

# The lead that it takes, in standard errors.
PER_LOG_LAM = 0.25  # for each factor of e between lam and its default
OTHER_SPREAD = 0.75
CONVEX = 2.0
FARTHEST = 10.0  # factors of e; the hard margin's lam is infinite


class Choice(NamedTuple):
    """Indices into the stages and the path."""

    stage: int
    point: int
    refined_stage: int  # the best of the refined stages, even if the convex one won


def choose(
    folds: list[Fold],
    spreads: tuple[float | None, ...],
    default_lam: float,
    default_spread: float,
    n_rows: float | None,
) -> Choice:
    """Accuracy is measured on ``n_rows``. Any other score is followed to its best ``lam``."""
    merit = np.array([fold.merit for fold in folds])
    mean = np.nan_to_num(merit.mean(0), nan=-np.inf).round(12)  # rounding must not break a tie
    lam = np.median([fold.lam for fold in folds], 0)
    with np.errstate(divide="ignore"):
        distance = np.minimum(abs(np.log(lam / default_lam)), FARTHEST)
    leads = {None: CONVEX, default_spread: 0.0}
    lead = np.array([[leads.get(spread, OTHER_SPREAD)] for spread in spreads])

    if n_rows is not None:
        right = (mean.max() * n_rows + 1) / (n_rows + 2)  # never quite certain
        worth = mean - np.sqrt(right * (1 - right) / n_rows) * (lead + PER_LOG_LAM * distance)
    else:
        best = merit.reshape(len(folds), -1)[:, mean.argmax()]
        error = best.std() / np.sqrt(max(len(folds) - 1, 1))
        worth = mean - error * lead
        # A score such as AUC cannot see that a candidate never predicts some class.
        predicted = _classes_predicted(folds)
        usable = predicted == predicted[mean >= mean.max() - error].max()
        worth[~usable] = -np.inf

    ties = np.broadcast_arrays(distance, lead, -worth)
    stages, points = np.unravel_index(np.lexsort([key.ravel() for key in ties]), worth.shape)
    refined = next((stage for stage in stages if spreads[stage] is not None), 0)
    return Choice(int(stages[0]), int(points[0]), int(refined))


def _classes_predicted(folds: list[Fold]) -> np.ndarray:
    """``(stages, path)``: how many classes each candidate gave to the held-out rows."""
    labels = np.sort(np.concatenate([class_indices(fold.decisions) for fold in folds], -1))
    return 1 + np.count_nonzero(np.diff(labels), -1)
