"""A blend, for a caller that has prepared its rows and solved the SVM on them."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsvm_torch.labels.calibration import calibrate
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.features import Features, FeatureSettings
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search import solving
from rsvm_torch.linear.search.candidates import Candidate, Candidates
from rsvm_torch.linear.search.scope import Scope
from rsvm_torch.linear.search.search import PRELIMINARY_GAP, Search
from rsvm_torch.linear.search.solving import SolverSettings
from rsvm_torch.linear.search.splits import Split, make_splits

FOLDS = 5
HELD_OUT = 1000  # rows; further folds would hardly change the blend
SCOPE = Scope(kappas=8)
PREPARED = FeatureSettings(standardize=False, screen=False)
# The refined SVM, and the discriminant that suits correlated columns.
FIXED_MEMBERS = (Candidate("wide", 0), Candidate("discriminant", 1))


def searched_blend(data: TrainingSet, start: np.ndarray, lam: float) -> LinearModel:
    """The blend that validation chooses.

    The rows may be features that were trained on these labels. A logistic model would pick up the
    wrong ones that they half memorised, and validation would reward it. So it takes part only for
    soft labels, which allow for the noise already.
    """
    search = Search(
        scope=SCOPE.without("logistic") if data.soft_labels is None else SCOPE,
        splits=_enough_splits(data),
        feature_settings=PREPARED,
        solver_settings=SolverSettings(tol=PRELIMINARY_GAP),
        n_jobs=1,
    )
    blend = search.run(data)
    lams = blend.trials.lam
    nearest = abs(np.log(lams) - np.log(max(lam, lams.min()))).argmin()
    return blend.features.model(blend.weights_from(start, int(nearest), lams))


def fixed_blend(data: TrainingSet, start: np.ndarray, lam: float) -> LinearModel:
    """Equal shares at the default penalty, in a tenth of the time that one fold would take."""
    features = Features(data, PREPARED)
    lams = np.array([solving.default_lam(features)])
    candidates = Candidates(features, lams, {0: start}, rough=True)

    def as_log_probabilities(w: np.ndarray) -> np.ndarray:
        return w * calibrate(features.rows @ w.T, features.labels, features.evidence).slope

    members = [as_log_probabilities(candidates[each]) for each in FIXED_MEMBERS]
    return features.model(np.mean(members, 0))


class Effort(NamedTuple):
    """How a classifier is made.

    Attributes:
        blend: takes the rows, a ``(K, p + 1)`` convex solution to descend from, whose intercept is
            last, and that solution's ``lam``.
        least_tol: that solution need not be proved to a smaller gap.
    """

    blend: Callable[[TrainingSet, np.ndarray, float], LinearModel]
    least_tol: float


THOROUGH = Effort(searched_blend, least_tol=0.0)
QUICK = Effort(fixed_blend, least_tol=PRELIMINARY_GAP)


def _enough_splits(data: TrainingSet) -> list[Split]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # the caller chose no folds
        splits = make_splits(FOLDS, data, None, 0)
    held_out = np.cumsum([len(data.labels[test]) for _, test in splits])
    return splits[: np.searchsorted(held_out, HELD_OUT) + 1]
