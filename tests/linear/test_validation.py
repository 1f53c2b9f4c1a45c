"""How ``ConicSVCCV`` builds its path, scores it, and chooses from it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client
from joblib import parallel_config
from sklearn.datasets import make_blobs
from sklearn.metrics import f1_score, make_scorer, recall_score
from sklearn.model_selection import GroupKFold, PredefinedSplit, cross_val_score

from rsvm_torch import ConicSVC, ConicSVCCV, ProblemTooLargeError
from rsvm_torch.datasets import flip_labels, make_gaussians

X, y = make_gaussians(120, 3, sigma=0.5, random_state=0)


def rare_class(n, seed):
    random = np.random.RandomState(seed)
    labels = (random.rand(n) < 0.05).astype(int)
    return random.standard_normal((n, 4)) + 2.5 * labels[:, None], labels


def test_cv_scores_are_those_of_separate_fits():
    folds = list(GroupKFold(3).split(X, y, np.arange(120) % 7))
    model = ConicSVCCV([0, 0.02, 0.3], GroupKFold(3), "roc_auc", screen=False)
    results = pd.DataFrame(model.fit(X, y, groups=np.arange(120) % 7).cv_results_)
    assert results.mean_test_score.isna().tolist() == [True, False, False] * 2
    for row in results.dropna().itertuples():
        alone = ConicSVC(row.param_kappa, refine=row.param_refine, screen=False)
        expected = cross_val_score(alone, X, y, cv=folds, scoring="roc_auc").mean()
        assert row.mean_test_score == pytest.approx(expected) and row.max_gap <= 1e-6
    best = ConicSVC(model.kappa_, refine=model.refine_, screen=False).fit(X, y)
    np.testing.assert_array_equal(model.coef_, best.coef_)
    assert results.mean_test_score[model.best_index_] == model.best_score_


def test_validation_can_turn_the_refinement_down():
    def prefers_convex(candidate, X, y):
        return -np.abs(candidate.coef_ - convex.coef_).max()

    convex = ConicSVC(0.1, refine=False).fit(X[:60], y[:60])
    split = PredefinedSplit([-1] * 60 + [0] * 60)
    model = ConicSVCCV([0.05, 0.1], split, prefers_convex).fit(X, y)
    assert (model.kappa_, model.refine_) == (0.1, False)


def test_folds_run_on_a_dask_cluster_with_a_progress_bar(capsys):
    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(n_workers=2, threads_per_worker=1, **local) as client, parallel_config("dask"):
        model = ConicSVCCV(kappas=4, n_jobs=-1, progress=True).fit(X, y)
        assert sum(worker.state.executed_count for worker in client.cluster.workers.values()) > 0
    assert "5/5" in capsys.readouterr().err
    np.testing.assert_equal(model.cv_results_, ConicSVCCV(kappas=4).fit(X, y).cv_results_)


def test_folds_run_on_a_back_end_that_cannot_stream():
    with parallel_config("multiprocessing"):
        model = ConicSVCCV(kappas=2, cv=2, n_jobs=2).fit(X, y)
    np.testing.assert_equal(model.cv_results_, ConicSVCCV(kappas=2, cv=2).fit(X, y).cv_results_)


def test_the_default_path_ends_in_a_certified_fit_at_its_budget():
    model = ConicSVCCV(cv=2).fit(X, y)
    kappas = model.cv_results_["param_kappa"]
    refined = model.cv_results_["param_refine"]
    assert refined.sum() > 2 and (np.diff(kappas[refined]) > 0).all()
    assert not pd.DataFrame(model.cv_results_).drop(columns="param_spread").isna().any(axis=None)
    for lam, kappa in zip(model.cv_results_["param_lam"], kappas, strict=True):
        alone = ConicSVC(lam=lam, refine=False).fit(X, y)
        assert np.average(alone.solution_.z, weights=alone.trust_) == pytest.approx(kappa, rel=0.2)
    assert model.kappa_ == kappas[model.best_index_] and model.solution_.status == "optimal"
    assert np.average(model.solution_.z, weights=model.trust_) == pytest.approx(model.kappa_)
    alone = ConicSVC(model.kappa_, refine=False).fit(X, y)
    for name in ("objective", "lower_bound", "lam", "w"):
        found, expected = getattr(model.solution_, name), getattr(alone.solution_, name)
        np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_large_folds_are_rough_but_the_final_fit_is_not():
    rows, labels = make_gaussians(1000, 10, sigma=0.4, random_state=0)
    model = ConicSVCCV([0.02, 0.1], cv=2).fit(rows, labels)
    assert 1e-6 < model.cv_results_["max_gap"].max() <= 0.05 and model.solution_.gap <= 1e-6
    assert model.best_score_ > 0.85


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_the_units_of_the_weights_do_not_matter(unit):
    plain = ConicSVCCV(4, 2).fit(X, y)
    scaled = ConicSVCCV(4, 2).fit(X, y, sample_weight=np.full(120, unit))
    np.testing.assert_allclose(scaled.predict_proba(X), plain.predict_proba(X), atol=1e-3)


def test_validation_refines_further_where_that_pays():
    def prefers(spread):
        def scorer(candidate, X, y):  # a narrow loss gives up more rows, and ends further away
            moved = np.abs(candidate.coef_ - wide.coef_).max() > 1e-2
            return float(moved == (spread == 1))

        return ConicSVCCV([0.1], PredefinedSplit([-1] * 60 + [0] * 60), scorer, refine=True)

    wide = ConicSVC(0.1).fit(X[:60], y[:60])
    models = {spread: prefers(spread).fit(X, y) for spread in (4, 1)}
    assert all(model.cv_results_["param_spread"] == [spread] for spread, model in models.items())
    assert not np.allclose(models[4].coef_, models[1].coef_, atol=1e-2)


def test_many_classes_survive_flipped_labels():
    rows, labels = make_blobs(2400, 4, centers=6, random_state=3)
    noisy = flip_labels(labels[:400], 0.35, random_state=0)
    model = ConicSVCCV(6, 3).fit(rows[:400], noisy)
    convex = rows[400:] @ model.convex_coef_.T + model.convex_intercept_
    assert model.score(rows[400:], labels[400:]) > max(
        0.97, np.mean(convex.argmax(1) == labels[400:])
    )


@pytest.mark.parametrize("scoring", [None, "roc_auc", "average_precision", "neg_log_loss"])
def test_the_chosen_model_predicts_a_rare_class(scoring):
    model, (rows, labels) = ConicSVCCV(4, 2, scoring).fit(*rare_class(400, 0)), rare_class(4000, 1)
    assert recall_score(labels, model.predict(rows)) > 0.8


def test_weights_go_only_to_a_scorer_that_takes_them():
    weight, seen = np.linspace(1, 2, 120), []

    def weighted(model, X, y, sample_weight):
        seen.append(sample_weight.sum())
        return model.score(X, y, sample_weight)

    ConicSVCCV(1, 2, weighted, refine=False, screen=False).fit(X, y, weight)
    assert sum(seen) == pytest.approx(weight.sum())
    for plain in (lambda model, X, y: model.score(X, y), make_scorer(lambda a, b: f1_score(a, b))):
        with pytest.raises(ValueError, match="takes no sample_weight"):
            ConicSVCCV(1, 2, plain).fit(X, y, weight)
        assert ConicSVCCV(1, 2, plain).fit(X, y, np.full(120, 2.0)).best_score_ > 0.7


def test_the_path_is_extended_for_strongly_correlated_columns():
    rows, labels = make_gaussians(1060, 3, sigma=0.2, bayes=[0, 1, -1, 0], random_state=0)
    rows += 20 * np.random.RandomState(0).standard_normal((1060, 1))
    model = ConicSVCCV(5, 2).fit(rows[:60], labels[:60])
    assert model.cv_results_["param_lam"].max() > 1e4 and model.score(rows[60:], labels[60:]) > 0.95


@pytest.mark.parametrize(("flips", "spread"), [(0, 4), (0.3, 1)])
def test_the_narrow_loss_is_kept_for_noisy_labels(flips, spread):
    rows, labels = make_blobs(400, 3, centers=4, random_state=2)
    model = ConicSVCCV(2, 2).fit(rows, flip_labels(labels, flips, random_state=0))
    assert model.cv_results_["param_spread"][model.best_index_] == spread


def test_a_search_that_cannot_fit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("rsvm_torch.support.memory.free_memory", lambda: 1e7)
    with pytest.raises(ProblemTooLargeError, match="fewer kappas"):
        ConicSVCCV(10_000).fit(X, y)


def test_copies_do_not_vouch_for_each_other():
    rows, truth = make_blobs(90, 150, centers=3, center_box=(-0.7, 0.7), random_state=0)
    labels = np.where(np.arange(90) % 8, truth, (truth + 1) % 3)
    model = ConicSVCCV(3).fit(np.tile(rows, (3, 1)), np.tile(labels, 3))
    assert np.mean(model.suggested_labels_[:90][labels != truth] == truth[labels != truth]) > 0.9


@pytest.mark.parametrize(("levels", "flips"), [(12, 0), (80, 0.15)])
def test_the_equal_rows_of_a_category_are_no_copies(levels, flips):
    level = np.arange(480) % levels
    model = ConicSVCCV(3).fit(np.eye(levels)[level], flip_labels(level % 2, flips, random_state=0))
    assert np.mean(model.suggested_labels_ == level % 2) > 0.9


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "roc_auc_ovr"])
@pytest.mark.parametrize("sizes", [(20, 20, 3), (20, 20, 1), (4, 4, 4), (1, 1, 1)], ids=str)
def test_classes_may_be_smaller_than_the_number_of_folds(sizes, scoring):
    rows, labels = make_blobs(sizes, centers=8 * np.eye(3), random_state=0)
    assert ConicSVCCV(2, scoring=scoring).fit(rows, labels).score(rows, labels) > 0.95


def test_a_fit_leaves_the_process_as_it_was():
    script = """
import multiprocessing, threading, rsvm_torch
rsvm_torch.ConicSVCCV(2, 2).fit([[0], [1], [2], [3]], [0, 0, 1, 1])
assert multiprocessing.get_start_method(allow_none=True) is None
assert threading.active_count() == 1
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
