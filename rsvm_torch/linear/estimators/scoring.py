"""Validation with a scikit-learn scorer."""

import copy
import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring

from rsvm_torch.labels.noise import for_prediction
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.matrices import stacked
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search.folds import Scorer


def make_scorer(model: Any, data: TrainingSet) -> Scorer | None:
    """The scorer gets the rows' weights, unless they are all equal."""
    if model.scoring is None:
        return None
    scorer = check_scoring(model, model.scoring)
    weighted = np.ptp(data.sample_weight) > 0
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    if weighted and not any(
        p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters
    ):
        raise ValueError(
            f"scoring={model.scoring!r} takes no sample_weight, so it would choose the model as if "
            "every row counted the same. Give its function an argument sample_weight, or fit "
            "without weights."
        )
    return partial(_score, model, scorer, weighted)


def _score(
    estimator: Any,
    scorer: Callable[..., float],
    weighted: bool,
    model: LinearModel,
    data: TrainingSet,
    training: TrainingSet,
) -> float:
    """Hand the scorer a copy of the estimator that predicts with ``model``.

    Log loss and AUC are undefined on rows that lack a class. A training row then stands in for it.
    """
    calibration = for_prediction(model.scores(data.X), data.labels, data.evidence(data.weight))
    estimator = copy.copy(estimator)
    vars(estimator).pop("feature_names_in_", None)
    estimator.n_features_in_ = data.X.shape[1]
    estimator._model_ = model._replace(calibration=calibration)

    def score(*parts: TrainingSet) -> float:
        weight = np.concatenate([part.sample_weight for part in parts])
        y = data.classes[np.concatenate([part.labels for part in parts])]
        options = {"sample_weight": weight} if weighted else {}
        return scorer(estimator, stacked(*(part.X for part in parts)), y, **options)

    labels, first = np.unique(training.labels, return_index=True)
    stand_ins = first[~np.isin(labels, data.labels)]
    if not len(stand_ins):
        return score(data)
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if not np.isnan(found := score(data)):
            return found
    return score(data, training.take(stand_ins))
