"""What the default ``ConicSVCCV`` is made from, and the discriminant among it."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.datasets import make_blobs
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from rsvm_torch import ConicSVCCV
from rsvm_torch.linear.discriminant import Discriminant


@pytest.mark.parametrize("p", [4, 60], ids=["tall", "wide"])
def test_the_discriminant_is_fishers(p):
    X, y = make_blobs(40, p, centers=3, center_box=(-1, 1), random_state=0)
    weight = np.linspace(0.5, 2, 40)
    found = Discriminant(X, weight, np.arange(40), 0.3, by_column=True).fit(np.eye(3)[y])

    means = np.array([np.average(X[y == k], 0, weight[y == k]) for k in range(3)])
    within, total = (np.cov(R.T, aweights=weight, bias=True) for R in (X - means[y], X))
    inverse = np.linalg.inv(0.7 * within + 0.3 * np.diag(total.diagonal()))

    def scores(row, means):
        found = -np.einsum("ki,ij,kj->k", row - means, inverse, row - means) / 2
        return found - found.mean()

    for i, row in enumerate(X):
        others = means.copy()
        others[y[i]] = np.average(X, 0, weight * (y == y[i]) * (np.arange(40) != i))
        own = found.coef @ row + found.intercept
        np.testing.assert_allclose(own - own.mean(), scores(row, means), atol=1e-8)
        left_out = found.left_out[i]
        np.testing.assert_allclose(left_out - left_out.mean(), scores(row, others), atol=1e-8)


def test_of_sparse_rows_it_uses_the_variances():
    X, y = make_blobs(40, 5, centers=2, random_state=0)
    found = Discriminant(csr_array(X), np.ones(40), np.arange(40), 0.5, False).fit(np.eye(2)[y])
    means = np.array([X[y == k].mean(0) for k in range(2)])
    np.testing.assert_allclose(found.coef, means / ((X.var(0) + X.var(0).mean()) / 2), rtol=1e-9)


def test_systematic_mistakes_are_resisted():
    """The labeller is swayed by the columns of least variance, which say nothing of the class."""
    random = np.random.default_rng(0)
    y, axes = random.integers(2, size=6000), np.linalg.qr(random.normal(size=(30, 30)))[0]
    hidden = random.normal(size=(6000, 30)) + 2.5 * (y[:, None] - 0.5) * (np.arange(30) == 0)
    given = hidden[:, 0] + 0.4 * hidden[:, 1] + 1.5 * random.normal(size=6000) > 0
    X = (hidden * np.r_[3, 0.2, np.ones(28)]) @ axes
    ours, peer = (model.fit(X[:500], given[:500]) for model in (ConicSVCCV(), LogisticRegression()))
    assert ours.blend_["discriminant"] > 0.5 and sum(ours.blend_.values()) == pytest.approx(1)
    assert ours.score(X[500:], y[500:]) > peer.score(X[500:], y[500:]) + 0.02


def test_the_discriminant_is_left_out_where_it_is_poor():
    X, y = make_blobs(900, 3, centers=4, random_state=2)
    X = X + 30 * np.random.default_rng(0).normal(size=(900, 1))
    model = ConicSVCCV().fit(X[:400], y[:400])
    assert model.blend_["discriminant"] < 0.01 and model.score(X[400:], y[400:]) > 0.8


@pytest.mark.parametrize("settings", [{"refine": True}, {"refine": False}, {"kappas": [0.1]}])
def test_other_settings_give_the_svm_alone(settings):
    model = ConicSVCCV(cv=2, **settings).fit(*make_blobs(60, cluster_std=3, random_state=0))
    assert model.blend_ == {"svm": 1, "logistic": 0, "discriminant": 0}
    assert np.array_equal(model.coef_, model.convex_coef_) == (not model.refine_)
    assert model.refine_ == settings.get("refine", model.refine_)


def test_a_rare_event_gets_its_real_risk():
    random = np.random.default_rng(3)
    X = random.normal(size=(9000, 8))
    y = random.random(9000) < expit(-3.6 + X[:, :3] @ [0.9, 0.7, 0.6])
    ours, peer = (
        model.fit(X[:1500], y[:1500]).predict_proba(X[1500:])[:, 1]
        for model in (ConicSVCCV(), LogisticRegression())
    )
    assert log_loss(y[1500:], ours) < 1.02 * log_loss(y[1500:], peer)
    assert roc_auc_score(y[1500:], ours) > roc_auc_score(y[1500:], peer) - 0.01
