"""Hand the estimators' scores to the model of the true label, and train on what it believes."""

from typing import NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from rsvm_torch.labels import (
    UNVERIFIED,
    LabelModel,
    Predictions,
    calibrated,
    check_order,
    shared_with_duplicates,
)
from rsvm_torch.linear.blend import Blend
from rsvm_torch.preprocessing.features import Features
from rsvm_torch.preprocessing.training_set import TrainingSet, balanced_weights
from rsvm_torch.support.checks import Seed

# A verified row counts up to this many times, which it reaches when one label in so many is wrong.
MOST_WEIGHT = 4.0
# The screen gives no trust to a row that it rejects for its label, of which the model is as good a
# judge. So such a row keeps this much.
REJECTED_TRUST = 0.5
IN_SAMPLE_DOUBT = 0.06  # scores of rows that were trained on are overconfident, so they get more


class Judgement(NamedTuple):
    """What is believed of the training labels."""

    model: LabelModel
    suspect_scores: np.ndarray


class Judge:
    """Judges the labels of ``data`` by the out-of-fold scores of one search, or of two."""

    def __init__(self, data: TrainingSet, verified: np.ndarray, seed: Seed) -> None:
        self.data = data
        self.verified = shared_with_duplicates(verified, data.originals)
        self.is_verified = self.verified != UNVERIFIED
        self.has_verified_rows = bool(self.is_verified.any())
        # Not the seed's usual numbers, which may be the very ones that made the labels wrong.
        self._random = np.random.default_rng(check_random_state(seed).randint(2**31))
        self._is_original = data.originals == np.arange(len(verified))
        self._predictions: list[Predictions] = []
        self._trust = np.ones(len(verified))

    def consult(self, blend: Blend) -> None:
        """Take a search's scores into account. The first must have trained on the given labels."""
        validation = blend.trials.validation
        evidence = validation.scored * blend.features.trust
        trained_on = validation.data
        predictions = calibrated(
            blend.comparable_scores, trained_on.labels, evidence, trained_on.class_weight
        )
        self._predictions.append(predictions)
        self._trust = _softened(blend.features.trust)

    def judgement(self) -> Judgement:
        model = LabelModel(
            self._predictions, self.data.labels, self.verified, self._trust, self._is_original
        )
        # Without verified rows few labels are likelier wrong than right, so the row alone decides.
        belief = (
            model.probabilities if self.has_verified_rows else self._predictions[0].probabilities
        )
        return Judgement(model, _suspect_scores(belief, self.data.labels, self._trust))

    def corrected(self, balanced: bool) -> TrainingSet:
        """The rows with the soft labels that are now believed, and ``balanced`` for those."""
        model = self.judgement().model
        data = self.data.with_soft_labels(model.probabilities, self._random)
        if balanced:
            totals = data.sample_weight @ model.probabilities
            data = data._replace(class_weight=balanced_weights(totals))
        # Among right labels, a verified one is nothing special.
        extra = (MOST_WEIGHT - 1) * min(MOST_WEIGHT * model.noise_rate, 1.0)
        weight = data.sample_weight * (1 + extra * self.is_verified)
        return data._replace(sample_weight=weight, verified=self.is_verified)

    def check_order(self, model: LabelModel) -> np.ndarray:
        """The rows that are not verified, from the most useful to check to the least."""
        useful = (self.data.weight > 0) & self._is_original
        return check_order(model.probabilities, ~self.is_verified, useful, self._random)


def judge_in_sample(data: TrainingSet, features: Features, w: np.ndarray) -> Judgement:
    """Judge the labels by the scores of the ``(K, d)`` weights that were fitted to them."""
    scores = features.rows @ w.T
    predictions = calibrated(
        scores, data.labels, features.evidence, data.class_weight, IN_SAMPLE_DOUBT
    )
    trust = _softened(features.trust)
    unverified = np.full(len(trust), UNVERIFIED)
    model = LabelModel([predictions], data.labels, unverified, trust, np.ones(len(trust), bool))
    return Judgement(model, _suspect_scores(predictions.probabilities, data.labels, trust))


def _softened(trust: np.ndarray) -> np.ndarray:
    return np.where(trust > 0, trust, REJECTED_TRUST)


def _suspect_scores(probabilities: np.ndarray, labels: np.ndarray, trust: np.ndarray) -> np.ndarray:
    return 1 - trust * probabilities[np.arange(len(labels)), labels]
