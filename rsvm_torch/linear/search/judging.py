"""Hand a search's scores to the judge of the labels, and train on what it believes."""

import numpy as np

from rsvm_torch.labels import UNVERIFIED, Judge, Verdict, calibrated
from rsvm_torch.linear.preprocessing.features import Features
from rsvm_torch.linear.preprocessing.training_set import TrainingSet, balanced_weights
from rsvm_torch.linear.search.blend import Blend
from rsvm_torch.linear.search.search import Search

MOST_WEIGHT = 4.0  # of a verified row
IN_SAMPLE_DOUBT = 0.06  # scores of rows that were trained on are overconfident, so they get more


def consult(judge: Judge, search: Search, data: TrainingSet) -> Blend:
    """Run the ``search``, and show the judge its out-of-fold scores."""
    blend = search.run(data)
    show(judge, blend.comparable_scores, data, blend.features.trust)
    return blend


def show(
    judge: Judge, scores: np.ndarray, data: TrainingSet, trust: np.ndarray, is_noisy: bool = False
) -> None:
    """The ``scores`` are out of fold, from a model that trained on ``data``."""
    evidence = data.evidence(data.weight) * trust
    predictions = calibrated(scores, data.labels, evidence, data.class_weight, is_noisy=is_noisy)
    judge.consult(predictions, trust)


def corrected(data: TrainingSet, judge: Judge, balanced: bool) -> TrainingSet:
    """The rows with the soft labels that are now believed, and ``balanced`` for those."""
    model = judge.verdict.model
    data = data.with_soft_labels(model.probabilities, judge.random)
    if balanced:
        totals = data.sample_weight @ model.probabilities
        data = data._replace(class_weight=balanced_weights(totals))
    # Where mistakes are random or rare, a verified label says no more than its neighbours do.
    extra = (MOST_WEIGHT - 1) * model.systematic
    weight = data.sample_weight * (1 + extra * judge.is_verified)
    return data._replace(sample_weight=weight, verified=judge.is_verified)


def judge_in_sample(data: TrainingSet, features: Features, w: np.ndarray) -> Verdict:
    """Judge the labels by the scores of the ``(K, d)`` weights that were fitted to them."""
    scores = features.rows @ w.T
    predictions = calibrated(
        scores, data.labels, features.evidence, data.class_weight, IN_SAMPLE_DOUBT
    )
    judge = Judge(data.labels, np.full(len(data.labels), UNVERIFIED))
    judge.consult(predictions, features.trust)
    return judge.verdict
