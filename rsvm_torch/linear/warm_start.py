"""The default blend, for a caller that has prepared its rows and solved the SVM on them."""

import warnings

import numpy as np

from rsvm_torch.linear.search import PRELIMINARY_GAP, PRELIMINARY_POINTS, Search, scored_rows
from rsvm_torch.linear.solving import SolverSettings
from rsvm_torch.linear.splits import Split, make_splits
from rsvm_torch.preprocessing.features import Features, FeatureSettings
from rsvm_torch.preprocessing.training_set import TrainingSet

POINTS = 8
FOLDS = 5
ENOUGH_HELD_OUT = 1000  # rows; further folds would hardly change the blend


def blended_weights(data: TrainingSet, start: np.ndarray, lam: float, quick: bool) -> np.ndarray:
    """``(K, p + 1)`` weights, with the intercept last, that descend from ``start``.

    ``start`` has that shape too, and is the convex solution at the penalty ``lam``. A
    ``quick`` search has one fold and fewer penalties.

    The rows may be features that were trained on these labels. A logistic model would pick up the
    wrong ones that they half memorised, and validation would reward it. So it takes part only for
    soft labels, which allow for the noise already.
    """
    settings = FeatureSettings(standardize=False, screen=False)
    features = Features(data, settings)
    splits = _enough_splits(data, features)
    search = Search(
        kappas=PRELIMINARY_POINTS if quick else POINTS,
        refine="auto",
        splits=splits[:1] if quick else splits,
        scorer=None,
        feature_settings=settings,
        solver_settings=SolverSettings(tol=PRELIMINARY_GAP),
        n_jobs=1,
        progress=False,
        with_logistic=data.soft_labels is not None,
    )
    blend = search.run(data, features)
    nearest = abs(np.log(blend.trials.lam) - np.log(max(lam, blend.trials.lam.min()))).argmin()
    return blend.weights_from(start, int(nearest), blend.trials.lam)


def _enough_splits(data: TrainingSet, features: Features) -> list[Split]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # the caller chose no folds
        splits = make_splits(FOLDS, data, None, scored_rows(data, features), 0)
    held_out = np.cumsum([len(data.labels[test]) for _, test in splits])
    return splits[: np.searchsorted(held_out, ENOUGH_HELD_OUT) + 1]
