"""``kernel="auto"``: what validation adds to the linear model, and what it leaves alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
import scipy.spatial
from raw_rows import opinions, ring
from sklearn.metrics import roc_auc_score

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier import ensemble, forest, nonlinear
from rsvm_torch.datasets import flip_labels

X, TRUTH = ring(600)
X_TEST, Y_TEST = ring(2000, seed=1)
Y = flip_labels(TRUTH, 0.2, random_state=0)


@pytest.fixture(scope="module")
def model():
    return ConicClassifier().fit(X, Y)


def test_a_ring_is_learned_and_its_flips_are_found(model):
    linear = ConicClassifier(kernel="linear").fit(X, Y)
    assert linear.blend_ == {"linear": 1.0} and model.blend_.get("linear", 0) < 0.2
    assert linear.score(X_TEST, Y_TEST) < 0.7 and model.score(X_TEST, Y_TEST) > 0.88
    assert roc_auc_score(Y != TRUTH, model.suspect_scores_) > 0.93
    assert model.noise_rate_ == pytest.approx(np.mean(Y != TRUTH), abs=0.05)


def test_it_is_about_as_sure_as_it_is_right(model):
    confidence = model.predict_proba(X_TEST).max(1).mean()
    assert confidence == pytest.approx(model.score(X_TEST, Y_TEST), abs=0.06)


def test_a_linear_truth_stays_with_the_linear_model():
    rows = np.random.default_rng(0).normal(size=(3000, 12))
    truth = rows.sum(1) > 0
    fitted = ConicClassifier().fit(rows[:600], truth[:600])
    assert fitted.blend_["linear"] > 0.8 and fitted.score(rows[600:], truth[600:]) > 0.97


def test_every_member_is_saved_as_arrays_and_pickled_by_public_names(model, tmp_path):
    assert model.blend_.keys() >= {"kernel", "forest"}
    model.save(tmp_path / "model")
    pickled = pickle.dumps(model)
    assert b"Forest" not in pickled and b"sklearn.tree" not in pickled
    for opened in (ConicClassifier.load(tmp_path / "model"), pickle.loads(pickled)):
        np.testing.assert_array_equal(opened.predict_proba(X_TEST), model.predict_proba(X_TEST))


def test_no_training_row_is_kept(model):
    kernel = model._model_.kernel
    distances = scipy.spatial.distance.cdist(kernel.kernel.landmarks, kernel.scaling.apply(X))
    assert distances.min() > 1e-3


def test_the_forests_arrays_vote_as_its_trees_do(monkeypatch):
    trees = []
    grown = forest._grown
    monkeypatch.setattr(forest, "_grown", lambda *given: trees.append(grown(*given)) or trees[-1])
    fitted = ConicClassifier().fit(X[:200], Y[:200])._model_
    rows = forest._prepared(X_TEST, fitted.linear)
    expected = np.column_stack([tree.predict(rows) for tree in trees])
    np.testing.assert_array_equal(fitted.forest._votes(rows), expected)


def test_a_damaged_forest_is_refused_and_never_walked(model):
    state = model._model_.forest.state()
    with pytest.raises(ValueError, match="circle"):
        forest.Forest.from_state(state | {"children": np.zeros_like(state["children"])})


def test_the_shares_are_the_least_squares_mixture():
    vectors = np.random.default_rng(0).normal(size=(3, 50)) + np.array([[0.3], [-0.2], [4]])
    expected = scipy.optimize.minimize(
        lambda shares: np.sum((shares @ vectors) ** 2),
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    )
    np.testing.assert_allclose(ensemble._least_mixture(vectors, 0.0), expected.x, atol=1e-4)


def test_with_many_rows_the_kernel_takes_a_sample_that_has_every_class(monkeypatch):
    monkeypatch.setattr(nonlinear, "MOST_KERNEL_ROWS", 200)
    y = np.where(np.arange(len(TRUTH)) == 7, 2, TRUTH)
    fitted = ConicClassifier().fit(X, y)
    assert fitted.predict_proba(X_TEST).shape == (2000, 3) and fitted.score(X_TEST, Y_TEST) > 0.9


def test_gaps_far_values_and_categories_reach_every_member():
    table = pd.DataFrame(X).add_prefix("x").assign(shop=["north", "south", "west"] * 200)
    table.loc[::9, "x2"] = np.nan
    fitted = ConicClassifier().fit(table, TRUTH)
    new = table[:3].assign(x0=[np.nan, 1e300, 0.0], shop=["north", "south", None])
    assert len(fitted.blend_) > 1 and np.isfinite(fitted.predict_proba(new)).all()


def test_texts_wide_rows_and_small_tables_stay_linear(monkeypatch):
    monkeypatch.setattr(nonlinear, "with_nonlinear", lambda *_: pytest.fail("It was tried."))
    texts, y, _ = opinions()
    wide = scipy.sparse.random(120, 2000, density=0.01, random_state=0)
    for rows, labels in ((texts, y), (wide, y), (X[:60], Y[:60])):
        assert ConicClassifier().fit(rows, labels).blend_ == {"linear": 1.0}
