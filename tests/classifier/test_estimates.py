"""What the classifier says of each class, and of its surest predictions."""

import numpy as np
import pytest
from sklearn.metrics import precision_score, recall_score

from rsvm_torch import ConicClassifier

RANDOM = np.random.default_rng(0)
TRUTH = RANDOM.choice(3, 6000, p=[0.45, 0.4, 0.15])
ROWS = np.array([[0, 0], [3, 0], [0.3, 1.2]])[TRUTH] + RANDOM.normal(size=(6000, 2))
X, X_TEST = np.split(ROWS, [800])
Y, Y_TEST = np.split(TRUTH, [800])
GIVEN = np.where(RANDOM.random(800) < 0.15, (Y + 1) % 3, Y)


def checked(X, given, truth, rows=None):
    model = ConicClassifier(kernel="linear")
    rows = model.fit(X, given).rows_to_check(150) if rows is None else rows
    return model.fit(X, given, np.where(np.isin(np.arange(len(X)), rows), truth, np.nan))


@pytest.fixture(scope="module")
def model():
    return checked(X, GIVEN, Y)


def test_a_class_that_is_seldom_found_shows_in_its_recall(model):
    predicted = model.predict(X_TEST)
    assert model.recall_[2] < 0.5 < 0.7 < model.accuracy_
    np.testing.assert_allclose(
        model.recall_, recall_score(Y_TEST, predicted, average=None), atol=0.12
    )
    precision = precision_score(Y_TEST, predicted, average=None)
    np.testing.assert_allclose(model.precision_[:2], precision[:2], atol=0.08)


def test_predictions_above_the_threshold_reach_the_accuracy(model):
    threshold, share = model.threshold_for(0.9)
    probabilities = model.predict_proba(X_TEST)
    passes = probabilities.max(1) >= threshold
    assert 0.2 < share < 0.9 and passes.mean() == pytest.approx(share, abs=0.06)
    assert np.mean((probabilities.argmax(1) == Y_TEST)[passes]) == pytest.approx(0.9, abs=0.05)
    assert model.threshold_for(0.5) == (0.0, 1.0)
    assert model.threshold_for(0.99999) == (1.0, 0.0)


def test_without_checks_nothing_is_claimed():
    model = ConicClassifier(kernel="linear").fit(X, GIVEN)
    assert model.precision_ is model.recall_ is None
    with pytest.raises(ValueError, match="accuracy of this model is unknown"):
        model.threshold_for(0.9)


def test_a_percentage_is_no_accuracy(model):
    with pytest.raises(ValueError, match="accuracy"):
        model.threshold_for(90)


def test_the_estimates_are_saved(model, tmp_path):
    model.save(tmp_path / "model")
    loaded = ConicClassifier.load(tmp_path / "model")
    assert loaded.threshold_for(0.9) == model.threshold_for(0.9)
    np.testing.assert_array_equal(loaded.recall_, model.recall_)


def test_the_random_checks_are_recognised_in_a_sorted_table(model):
    rows = ConicClassifier(kernel="linear").fit(X, GIVEN).rows_to_check(150)
    order = np.argsort(X[:, 0])
    again = checked(X[order], GIVEN[order], Y[order], np.flatnonzero(np.isin(order, rows)))
    np.testing.assert_allclose(again.accuracy_interval_, model.accuracy_interval_, atol=0.04)
    assert np.ptp(again.accuracy_interval_) < 0.2
