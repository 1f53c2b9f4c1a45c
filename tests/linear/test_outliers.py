"""What the estimators do about outliers and wrong labels."""

import numpy as np
import pytest
from scipy.special import expit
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


def with_a_remote_class(n_classes, distance):
    random, y = np.random.RandomState(0), np.arange(900) % n_classes
    centers = 1.2 * random.standard_normal((n_classes, 8))
    centers[0] = distance * centers[1] / np.linalg.norm(centers[1])
    return centers[y] + random.standard_normal((900, 8)), y


@pytest.mark.parametrize(
    ("n_classes", "distance", "share"), [(10, 10, 0.4), (6, 40, 0.4), (6, 200, 0.3)]
)
def test_wrong_labels_do_not_get_a_remote_class_screened_out(n_classes, distance, share):
    X, y = with_a_remote_class(n_classes, distance)
    noisy, dirty = flip_labels(y, share, random_state=0), X.copy()
    gross = np.flatnonzero(noisy == 0)[:3]
    dirty[gross] *= 1e9
    model = ConicSVC().fit(dirty, noisy)
    assert (model.predict(X[y == 0]) == 0).mean() > 0.9 and model.trust_[gross].max() < 1e-6


def test_a_cluster_is_screened_out_even_if_it_is_half_of_its_class():
    X, y = with_a_remote_class(10, 40)
    trust = ConicSVC().fit(X, np.where(y == 0, 2, y)).trust_
    assert trust[y == 0].max() < 0.1 and trust[y == 2].mean() > 0.95


def test_a_whole_class_that_is_remote_is_no_outlier_under_a_kernel():
    y = np.arange(300) % 10 == 0
    X = np.random.default_rng(0).normal(size=(300, 4)) + 100 * y[:, None]
    model = ConicSVC(kernel="rbf").fit(X, y)
    assert model.trust_[y].min() == 1 and model.score(X, y) == 1


def test_suspect_scores_find_outliers_and_wrong_labels():
    X, y = make_gaussians(400, 3, outliers="clustered", bayes=BAYES, random_state=0)
    far = np.linalg.norm(X, axis=1) > 4
    noisy = np.where(far, y, flip_labels(y, 0.1, random_state=0))
    model = ConicSVC().fit(X, noisy)
    assert not model.trust_[far].any()
    assert roc_auc_score(far | (noisy != y), model.suspect_scores_) > 0.99


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVCCV()], ids=str)
@pytest.mark.parametrize("offset", [5, 10])
def test_a_clean_second_site_is_not_screened_out(model, offset):
    random = np.random.default_rng(1)
    X, site = random.normal(size=(6000, 4)), random.random(6000) < 0.1
    y = random.random(6000) < expit(4 * X[:, 0])
    X = np.column_stack([X + offset * site[:, None] * [1, 0, 0, 0], site])
    model.fit(X[:1000], y[:1000])
    assert model.trust_[site[:1000]].mean() > 0.95
    assert model.score(X[1000:][site[1000:]], y[1000:][site[1000:]]) > 0.82


@pytest.mark.parametrize(("size", "offset"), [(1, 0), (1e4, 0), (1, -0.25)])
def test_rounding_error_does_not_set_a_scale(size, offset):
    random = np.random.default_rng(0)
    group = np.where(random.random(300) < 0.8, 0, random.integers(1, 7, 300))
    exact = size * np.c_[random.normal(size=(300, 3)), np.eye(7)[group, 1:] + offset]
    y = exact[:, 0] / size + 2 * (group % 2) > 0.5
    rounded = exact + size * 1e-8 * random.normal(size=exact.shape)
    expected, found = (ConicSVC().fit(X, y).decision_function(X) for X in (exact, rounded))
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVCCV(2, 2)], ids=str)
@pytest.mark.parametrize("size", [0, 1e-100, 1e100])
def test_the_size_of_the_numbers_does_not_matter(model, size):
    X, y = make_gaussians(80, 3, random_state=0)
    expected = model.fit(X, y).predict(X) if size else np.sign(y.sum())
    assert (model.fit(size * X, y).predict(size * X) == expected).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_tight_far_cluster_is_not_readmitted_among_overlapping_classes(seed):
    random = np.random.default_rng(seed)
    y = random.choice(3, 600, p=[0.45, 0.2, 0.35])
    X = random.normal(size=(600, 8)) + 0.6 * np.eye(3, 8)[y]
    X[:60] = 5 * (np.eye(8)[0] - np.eye(8)[1]) + 0.05 * random.normal(size=(60, 8))
    y[:60] = 1
    assert not ConicSVC().fit(X, y).trust_[:60].any()
