"""The default blend, for a caller that has prepared its rows and solved the SVM on them."""

import warnings
from typing import NamedTuple

import numpy as np

from rsvm_torch.linear.scope import Scope
from rsvm_torch.linear.search import PRELIMINARY, PRELIMINARY_GAP, Search, scored_rows
from rsvm_torch.linear.solving import SolverSettings
from rsvm_torch.linear.splits import Split, make_splits
from rsvm_torch.preprocessing.features import Features, FeatureSettings
from rsvm_torch.preprocessing.training_set import TrainingSet

FOLDS = 5


class Effort(NamedTuple):
    """What to try, and on how many held-out rows. Folds are added until there are as many."""

    scope: Scope
    held_out: int


THOROUGH = Effort(Scope(kappas=8), held_out=1000)  # further folds would hardly change the blend
QUICK = Effort(PRELIMINARY, held_out=1)


def blended_weights(data: TrainingSet, start: np.ndarray, lam: float, effort: Effort) -> np.ndarray:
    """``(K, p + 1)`` weights, with the intercept last, that descend from ``start``.

    ``start`` has that shape too, and is the convex solution at the penalty ``lam``.

    The rows may be features that were trained on these labels. A logistic model would pick up the
    wrong ones that they half memorised, and validation would reward it. So it takes part only for
    soft labels, which allow for the noise already.
    """
    settings = FeatureSettings(standardize=False, screen=False)
    features = Features(data, settings)
    search = Search(
        scope=effort.scope.without("logistic") if data.soft_labels is None else effort.scope,
        splits=_enough_splits(data, features, effort.held_out),
        scorer=None,
        feature_settings=settings,
        solver_settings=SolverSettings(tol=PRELIMINARY_GAP),
        n_jobs=1,
        progress=False,
    )
    blend = search.run(data, features)
    nearest = abs(np.log(blend.trials.lam) - np.log(max(lam, blend.trials.lam.min()))).argmin()
    return blend.weights_from(start, int(nearest), blend.trials.lam)


def _enough_splits(data: TrainingSet, features: Features, enough: int) -> list[Split]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # the caller chose no folds
        splits = make_splits(FOLDS, data, None, scored_rows(data, features), 0)
    held_out = np.cumsum([len(data.labels[test]) for _, test in splits])
    return splits[: np.searchsorted(held_out, enough) + 1]
