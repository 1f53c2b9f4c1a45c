"""``ConicSVC`` and ``ConicSVCCV`` as scikit-learn classifiers."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from dask.distributed import Client
from joblib import parallel_config
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_wine
from sklearn.metrics import recall_score
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import parametrize_with_checks

from rsvm_torch import ConicSVC, ConicSVCCV, InfeasibleError, ProblemTooLargeError, solve
from rsvm_torch.datasets import make_gaussians

X, y = make_gaussians(120, 3, sigma=0.5, random_state=0)


@parametrize_with_checks([ConicSVC(), ConicSVC(kernel="rbf"), ConicSVCCV()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_the_papers_setting_is_the_plain_problem(solver):
    model = ConicSVC(kappa=0.2, standardize=False, refine=False, solver=solver).fit(X, y)
    w = solve(np.column_stack([X, np.ones(120)]), y, kappa=0.2).w
    np.testing.assert_allclose(np.append(model.coef_, model.intercept_), w, atol=1e-3)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_coefficients_are_in_the_users_units(fit_intercept):
    moved = X * [1e-4, 1, 1e5] + fit_intercept * np.array([3, -50, 1e6])
    plain, model = (ConicSVC(fit_intercept=fit_intercept).fit(rows, y) for rows in (X, moved))
    scores = moved @ model.coef_[0] + model.intercept_
    np.testing.assert_allclose(model.decision_function(moved), scores)
    np.testing.assert_allclose(plain.decision_function(X), scores, atol=1e-6)
    assert model.intercept_.any() == fit_intercept


def test_the_convex_solution_stays_within_reach():
    refined, convex = (ConicSVC(refine=refine).fit(X, y) for refine in (True, False))
    assert refined.solution_.status == "optimal" and not np.allclose(refined.coef_, convex.coef_)
    np.testing.assert_array_equal(refined.convex_coef_, convex.coef_)
    np.testing.assert_array_equal(refined.convex_intercept_, convex.intercept_)


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVC(kappa=0.3), ConicSVCCV(kappas=4)], ids=str)
def test_multiclass_frames_with_any_labels(model):
    frame, labels = load_wine(return_X_y=True, as_frame=True)
    names = labels.map({0: "barolo", 1: "grignolino", 2: "barbera"})
    model.fit(frame[::2], names[::2])
    assert model.score(frame[1::2], names[1::2]) > 0.9 and model.coef_.shape == (3, 13)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[frame.columns[::-1]])


def test_sparse_input_gives_the_dense_model_or_a_size_error():
    rows = X * (X > 0)
    model = ConicSVC().fit(scipy.sparse.csc_array(rows), y)
    expected = ConicSVC().fit(rows, y).decision_function(rows)
    np.testing.assert_allclose(model.decision_function(scipy.sparse.csr_matrix(rows)), expected)
    with pytest.raises(ProblemTooLargeError, match="TruncatedSVD"):
        model.fit(scipy.sparse.eye_array(1_000_000), np.arange(1_000_000) % 2)


def test_balanced_class_weights_find_the_rare_class():
    rows, labels = make_gaussians(1000, sigma=0.7, random_state=0)
    kept = (labels < 0) | (np.arange(1000) % 8 == 0)
    plain, balanced = (
        recall_score(
            labels, ConicSVC(class_weight=weight).fit(rows[kept], labels[kept]).predict(rows)
        )
        for weight in (None, "balanced")
    )
    assert plain < 0.4 and balanced > 0.65


def test_pipelines_grid_search_and_probabilities():
    search = GridSearchCV(
        make_pipeline(PolynomialFeatures(), ConicSVC()), {"conicsvc__kappa": [0.05, 1]}
    )
    assert search.fit(X, y).best_params_ == {"conicsvc__kappa": 0.05}
    chances = CalibratedClassifierCV(ConicSVC()).fit(X, y).predict_proba(X)
    assert chances[y > 0, 1].mean() > 0.65 > 0.35 > chances[y < 0, 1].mean()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ConicSVC(kappa=0.1, lam=1), "got both"),
        (ConicSVC(kappa=[0.1, 0.2]), "single numbers"),
        (ConicSVC(kernel="sigmoid"), "kernel must be one of"),
        (ConicSVC(refine="auto"), "refine must be"),
        (ConicSVC(class_weight={1: -1}), "class_weight must be"),
        (ConicSVCCV(kappas=[0.1, 2]), "between 0 and 1"),
        (ConicSVCCV(kappas=[]), "kappas must be"),
    ],
    ids=str,
)
def test_bad_settings_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


def test_a_failed_fit_keeps_the_last_model():
    model = ConicSVC().fit(X, y)
    before = model.decision_function(X)
    with pytest.raises(InfeasibleError):
        model.set_params(kappa=0).fit(X[:, :2], y)
    np.testing.assert_array_equal(model.decision_function(X), before)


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
