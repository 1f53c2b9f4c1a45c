"""A few verified labels correct the rest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from matplotlib.figure import Figure
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rsvm_torch import ConicSVCCV
from rsvm_torch.datasets import flip_labels
from rsvm_torch.plots import plot_confusions

NAMES = np.array(["ash", "beech", "$cedar$"])
ROWS, TRUTH = make_blobs(3400, centers=[[0, 0], [4, 0], [0, 4]], random_state=0)
X, truth, TEST = ROWS[:400], TRUTH[:400], (ROWS[400:], TRUTH[400:])
y = np.where((truth == 1) & (X[:, 0] < 4.2), 0, truth)  # a labeller's boundary is off
MODEL = ConicSVCCV(4, 3)


def verified_at(rows, labels=truth):
    return np.where(np.isin(np.arange(len(labels)), rows), labels, None)


@pytest.fixture(scope="module")
def plain():
    return clone(MODEL).fit(X, y)


@pytest.fixture(scope="module")
def checked(plain):
    return clone(MODEL).fit(X, y, verified_labels=verified_at(plain.rows_to_check(80)))


def test_consistent_mistakes_are_undone(plain, checked):
    assert plain.score(*TEST) < 0.85 and checked.score(*TEST) > 0.93
    assert roc_auc_score(y != truth, checked.suspect_scores_) > 0.95
    assert np.mean(checked.suggested_labels_ == truth) > 0.93
    implied = 1 - checked.label_probabilities_[np.arange(400), y].mean()
    assert implied == pytest.approx(np.mean(y != truth), abs=0.04)
    assert (checked.predict_proba(X).argmax(1) == checked.predict(X)).all()


def test_verified_rows_are_certain_and_are_not_asked_for_again(plain, checked):
    rows, rest = plain.rows_to_check(80), checked.rows_to_check(1000)
    np.testing.assert_array_equal(checked.label_probabilities_[rows], np.eye(3)[truth[rows]])
    np.testing.assert_array_equal(checked.suspect_scores_[rows], y[rows] != truth[rows])
    assert sorted([*rows, *rest]) == list(range(400))


def test_label_probabilities_find_random_flips_unaided():
    noisy = flip_labels(truth, 0.2, random_state=0)
    probabilities = clone(MODEL).fit(X, noisy).label_probabilities_
    np.testing.assert_allclose(probabilities.sum(1), 1)
    assert np.mean(probabilities.argmax(1) == truth) > 0.95
    assert 1 - probabilities[np.arange(400), noisy].mean() == pytest.approx(0.2, abs=0.05)


def test_rows_to_check_do_not_follow_flips_that_had_the_same_seed():
    noisy = flip_labels(truth, 0.2, random_state=0)
    blurred = X + np.random.default_rng(5).normal(0, 10, X.shape)  # so that no flip stands out
    rows = clone(MODEL).fit(blurred, noisy).rows_to_check(60)
    assert np.mean((noisy != truth)[rows]) < 0.6


def test_recording_only_corrections_does_not_make_every_label_look_wrong():
    right = 1 * (truth == 0)
    noisy = flip_labels(right, 0.2, random_state=1)
    corrections = verified_at(np.flatnonzero(noisy != right)[:40], right)
    model = clone(MODEL).fit(X, noisy, verified_labels=corrections)
    assert model.score(TEST[0], TEST[1] == 0) > 0.9


def test_no_verified_row_is_the_plain_fit(plain):
    model = clone(MODEL).fit(X, y, verified_labels=[None, np.nan] * 200)
    for name in ("coef_", "suspect_scores_", "label_probabilities_"):
        np.testing.assert_array_equal(getattr(model, name), getattr(plain, name))


def test_every_row_verified_is_a_fit_on_those_labels():
    model = clone(MODEL).fit(X, np.roll(y, 1), verified_labels=truth)
    assert np.mean(model.predict(TEST[0]) == clone(MODEL).fit(X, truth).predict(TEST[0])) > 0.99
    assert not len(model.rows_to_check(5))


@pytest.mark.parametrize("kind", ["five", "one class", "all agree"])
def test_a_poor_choice_of_rows_does_no_harm(kind):
    noisy = flip_labels(truth, 0.2, random_state=0)
    rows = {
        "five": np.arange(5),
        "one class": np.flatnonzero(truth == 1)[:50],
        "all agree": np.flatnonzero(truth == noisy)[:50],
    }[kind]
    model = clone(MODEL).fit(X, noisy, verified_labels=verified_at(rows))
    assert model.score(*TEST) > clone(MODEL).fit(X, noisy).score(*TEST) - 0.01


def test_the_screen_keeps_a_verified_row():
    rows = X * np.where(np.arange(400) < 2, 100, 1)[:, None]
    model = clone(MODEL).fit(rows, y, verified_labels=verified_at([0]))
    assert model.trust_[0] == 1 and model.trust_[1] < 0.1


@pytest.mark.parametrize(
    "column",
    [
        list,
        lambda values: pd.Series(values, index=np.arange(400)[::-1], dtype="string"),
        lambda values: pd.Series(values, dtype="category"),
        lambda values: pl.Series(list(values)),
    ],
    ids=["list", "pandas", "categorical", "polars"],
)
def test_any_column_of_any_labels(column, plain, checked):
    names = np.sort(NAMES)
    labels = column(verified_at(plain.rows_to_check(80), names[truth]))
    model = clone(MODEL).fit(X, names[y], verified_labels=labels)
    np.testing.assert_array_equal(model.coef_, checked.coef_)


@pytest.mark.parametrize(
    ("settings", "rows", "options"),
    [
        ({}, csr_array(np.pad(ROWS, ((0, 0), (0, 40)))), {}),
        ({"kernel": "rbf", "n_components": 30}, ROWS, {}),
        ({"refine": True}, ROWS, {}),
        ({"class_weight": "balanced"}, ROWS, {"sample_weight": np.arange(400) % 3}),
        ({"cv": GroupKFold(3)}, ROWS, {"groups": np.arange(400) % 7}),
        ({"cv": "one pass", "scoring": "f1_macro"}, ROWS, {}),
    ],
    ids=["sparse", "kernel", "svm", "weights", "groups", "generator and scorer"],
)
def test_other_settings_learn_from_them_too(settings, rows, options):
    scores = []
    for seed in range(3):  # the draw of the rows to check moves a score by a few points
        model = clone(MODEL).set_params(random_state=seed)
        labels = verified_at(model.fit(X, y).rows_to_check(80))
        model.set_params(**settings)
        if model.cv == "one pass":
            model.set_params(cv=KFold(3).split(X))
        model.fit(rows[:400], y, verified_labels=labels, **options)
        scores.append(model.score(rows[400:], TEST[1]))
    assert np.mean(scores) > 0.92


def test_pipelines_routing_and_saving(plain, tmp_path):
    labels = verified_at(plain.rows_to_check(80))
    named = make_pipeline(StandardScaler(), clone(MODEL))
    model = named.fit(X, y, conicsvccv__verified_labels=labels)[-1]
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(StandardScaler(), clone(MODEL).set_fit_request(verified_labels=True))
        np.testing.assert_array_equal(
            routed.fit(X, y, verified_labels=labels)[-1].coef_, model.coef_
        )
    model.save(tmp_path / "model")
    loaded = ConicSVCCV.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.rows_to_check(9), model.rows_to_check(9))
    np.testing.assert_array_equal(loaded.label_probabilities_, model.label_probabilities_)


def test_bad_input_is_named(plain):
    with pytest.raises(ValueError, match=r"400 rows.*shape \(399,\)"):
        clone(MODEL).fit(X, y, verified_labels=truth[1:])
    with pytest.raises(ValueError, match=r"verified_labels\[3\] is 'oak'"):
        clone(MODEL).fit(X, y, verified_labels=[None] * 3 + ["oak"] + [0] * 396)
    with pytest.raises(ValueError, match="n must be an integer"):
        plain.rows_to_check(-1)
    with pytest.raises(NotFittedError):
        ConicSVCCV().rows_to_check(1)


def test_the_plot_shows_which_class_is_taken_for_which(checked):
    cells = plot_confusions(checked, ax=Figure().subplots()).images[0].get_array()
    assert np.unravel_index(cells.argmax(), (3, 3)) == (1, 0)
    assert cells.max() == pytest.approx(np.sum(y != truth), rel=0.25)
