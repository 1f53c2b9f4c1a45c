"""Hundreds of classes: the label model stays small, and one logistic model does the scoring."""

import warnings

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from rsvm_torch import ConicClassifier
from rsvm_torch.datasets import flip_labels
from rsvm_torch.labels import UNVERIFIED, LabelModel, Predictions, model


def label_model(n_classes, n_verified, n=600):
    random = np.random.default_rng(0)
    truth = np.arange(n) % n_classes
    given = flip_labels(truth, 0.3, random_state=0)
    probabilities = random.dirichlet(np.ones(n_classes), n) / 2 + np.eye(n_classes)[truth] / 2
    verified = np.where(np.arange(n) < n_verified, truth, UNVERIFIED)
    predictions = [Predictions(probabilities, 0.2)]
    return LabelModel(predictions, given, verified, np.ones(n), np.ones(n, bool))


def test_the_label_model_needs_no_parameters_for_pairs_of_classes(monkeypatch):
    small = label_model(150, 40)
    assert small._design.n_parameters < 41 * 150
    probabilities, systematic = small.probabilities, small.systematic
    monkeypatch.setattr(model, "MOST_COVARIATES", 1000)
    whole = label_model(150, 40)
    assert whole._design.n_parameters > 2 * 150**2
    np.testing.assert_allclose(probabilities, whole.probabilities, atol=1e-3)
    assert systematic == pytest.approx(whole.systematic, abs=0.002)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("n_verified", [0, 50])
def test_hundreds_of_classes_are_judged_and_predicted(n_verified):
    random = np.random.default_rng(0)
    truth = np.arange(1750) % 250
    X, X_test = 0.9 * random.normal(size=(250, 48))[truth] + random.normal(size=(2, 1750, 48))
    y = flip_labels(truth, 0.1, random_state=0)
    verified = np.where(np.arange(1750) < n_verified, truth, np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        fitted = ConicClassifier().fit(X, y, verified_labels=verified)
    assert roc_auc_score(y != truth, fitted.suspect_scores_) > 0.98
    assert np.mean(fitted.suggested_labels_ != truth) < 0.7 * np.mean(y != truth)
    assert fitted.score(X_test, truth) > LogisticRegression().fit(X, y).score(X_test, truth)
