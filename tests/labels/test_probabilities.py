"""``ConicSVCCV``'s probabilities, and both estimators' review of the training labels."""

import numpy as np
import pytest
import scipy.special
from cleanlab.classification import CleanLearning
from sklearn.datasets import make_blobs
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import PredefinedSplit

from rsvm_torch import ConicSVC, ConicSVCCV
from rsvm_torch.datasets import flip_labels, make_gaussians
from rsvm_torch.labels.calibration import calibrate

BAYES, SIGMA = [0, 1, 0, 0], 0.4
BLOBS, CLASSES = make_blobs(200, centers=[[0, 0], [6, 0], [0, 6]], random_state=0)
NOISY = flip_labels(CLASSES, 0.15, random_state=0)


@pytest.mark.parametrize(("outliers", "flips"), [("none", 0), ("none", 0.2), ("clustered", 0)])
def test_probabilities_are_those_of_the_true_label(outliers, flips):
    X, y = make_gaussians(1000, 3, sigma=SIGMA, outliers=outliers, bayes=BAYES, random_state=0)
    model = ConicSVCCV(4, 3).fit(X, flip_labels(y, flips, random_state=1))
    X, y = make_gaussians(5000, 3, sigma=SIGMA, bayes=BAYES, random_state=2)
    exact = scipy.special.expit(X[:, 0] / SIGMA**2)
    assert log_loss(y, model.predict_proba(X)) < log_loss(y, exact) + 0.03


def test_the_slope_is_recovered_through_random_labels():
    random = np.random.RandomState(0)
    scores = random.standard_normal((5000, 4))
    labels = (3 * scores + random.gumbel(size=scores.shape)).argmax(1)
    found = calibrate(scores, flip_labels(labels, 0.3, random_state=0), np.ones(5000))
    assert found.slope == pytest.approx(3, rel=0.1)


def test_scores_that_say_nothing_give_no_certainty():
    labels = (np.arange(100) % 4 == 0).astype(int)
    scores = np.full((100, 1), -1.0)
    assert 0.1 < calibrate(scores, labels, np.ones(100)).probabilities(scores)[0, 1] < 0.3


def test_probabilities_agree_with_predict_however_far_the_row():
    model = ConicSVCCV(3, 3, class_weight={0: 5}).fit(BLOBS, NOISY)
    rows = np.vstack([BLOBS, 1e6 * BLOBS])
    assert (model.predict_proba(rows).argmax(1) == model.predict(rows)).all()
    np.testing.assert_allclose(np.exp(model.predict_log_proba(rows)).sum(1), 1)
    assert np.isfinite(model.predict_log_proba(rows)).all()


def test_cleanlab_takes_the_estimator_as_it_is():
    learner = CleanLearning(
        ConicSVCCV(2, 2), cv_n_folds=2, seed=0, find_label_issues_kwargs={"n_jobs": 1}
    )
    issues = learner.fit(BLOBS, NOISY).get_label_issues().is_label_issue
    assert np.mean(issues == (NOISY != CLASSES)) > 0.95


@pytest.mark.parametrize(
    "model",
    [ConicSVC(), ConicSVCCV(3, 3), ConicSVCCV(3, PredefinedSplit([-1] * 100 + [0] * 100))],
    ids=["in sample", "out of fold", "half never held out"],
)
def test_wrong_labels_are_found_and_the_right_ones_suggested(model):
    names = np.array(["ash", "beech", "cedar"])
    model.fit(BLOBS, names[NOISY])
    assert roc_auc_score(NOISY != CLASSES, model.suspect_scores_) > 0.99
    assert np.mean(model.suggested_labels_ == names[CLASSES]) > 0.98


def test_a_memorised_label_is_still_suspect_out_of_fold():
    rows = np.column_stack([BLOBS, 30 * np.eye(200)])  # each row has a column to itself
    model = ConicSVCCV(1, 3, standardize=False, refine=True).fit(rows, NOISY)
    assert model.score(rows, NOISY) > 0.98
    assert roc_auc_score(NOISY != CLASSES, model.suspect_scores_) > 0.95
