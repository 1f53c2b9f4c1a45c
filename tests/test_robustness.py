"""What the estimators do about outliers and wrong labels."""

import numpy as np
import pytest
import scipy.optimize
from sklearn.metrics import roc_auc_score

from rsvm_torch import ConicSVC, ConicSVCCV
from rsvm_torch.datasets import flip_labels, make_gaussians

BAYES = [0, 1, 2, -1]
CLEAN = make_gaussians(5000, 3, bayes=BAYES, random_state=1)


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVC(screen=False), ConicSVCCV()], ids=str)
@pytest.mark.parametrize("outliers", ["clustered", "spread"])
def test_outliers_do_not_drag_the_boundary(model, outliers):
    X, y = make_gaussians(200, 3, outliers=outliers, bayes=BAYES, random_state=0)
    assert model.fit(X, y).score(*CLEAN) > 0.98


@pytest.mark.parametrize("size", [1e2, 1e9])
def test_outliers_do_not_set_the_scale_of_any_kind_of_column(size):
    random = np.random.RandomState(0)
    X, y = CLEAN[0][:1000], CLEAN[1][:1000]
    rare = random.exponential(size=1000) * (random.rand(1000) < 0.1)
    X = np.column_stack([X, random.rand(1000) < 0.3, rare, np.full(1000, 0.1)])
    dirty = X.copy()
    dirty[:100, :5] = size * random.standard_normal((100, 5))
    model = ConicSVC().fit(dirty, y)
    np.testing.assert_allclose(model.scale_[:4], X.std(0)[:4], rtol=0.1)
    assert 0.5 < model.scale_[4] / rare.std() < 2 and abs(model.coef_[0, 5]) < 1e-6
    assert np.abs((model.center_ - X.mean(0)) / model.scale_).max() < 0.2


def test_a_rare_informative_column_is_still_used():
    random = np.random.RandomState(0)
    flag = random.rand(600) < 0.05
    X = np.column_stack([random.standard_normal((600, 2)), flag])
    model = ConicSVC().fit(X, (X[:, 0] > 0) | flag)
    assert model.predict(X[flag]).mean() > 0.9


def test_suspect_scores_find_outliers_and_wrong_labels():
    X, y = make_gaussians(400, 3, outliers="clustered", bayes=BAYES, random_state=0)
    far = np.linalg.norm(X, axis=1) > 4
    noisy = np.where(far, y, flip_labels(y, 0.1, random_state=0))
    model = ConicSVC().fit(X, noisy)
    assert not model.trust_[far].any()
    assert roc_auc_score(far | (noisy != y), model.suspect_scores_) > 0.99


def test_refinement_ends_at_a_minimum_of_its_loss():
    X, y = make_gaussians(150, 3, sigma=0.5, outliers="spread", random_state=0)
    model = ConicSVC(lam=2.0, standardize=False, fit_intercept=False).fit(X, y)

    def objective(w):
        squared = np.maximum(0, 1 - y * (X @ w)) ** 2
        return w @ w + 2.0 * (squared / (squared + 4)).sum()

    found = scipy.optimize.minimize(objective, model.convex_coef_[0]).x
    np.testing.assert_allclose(model.coef_[0], found, atol=1e-4)
