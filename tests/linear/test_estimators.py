"""``ConicSVC`` and ``ConicSVCCV`` as scikit-learn classifiers."""

import warnings

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import recall_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import parametrize_with_checks

from rsvm_torch import ConicSVC, ConicSVCCV, InfeasibleError, solve
from rsvm_torch.datasets import flip_labels, make_gaussians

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


@pytest.mark.parametrize("form", [{"lam": 2.0}, {"kappa": 0.1}], ids=str)
def test_many_classes_are_one_problem_with_a_class_axis(form):
    rows, labels = load_iris(return_X_y=True)
    model = ConicSVC(standardize=False, refine=False, **form).fit(rows, labels)
    joint = solve(np.column_stack([rows, np.ones(150)]), labels, n_classes=3, **form)
    np.testing.assert_allclose(np.column_stack([model.coef_, model.intercept_]), joint.w, atol=1e-2)
    solution = model.solution_
    np.testing.assert_allclose(solution.objective, [joint.objective] * 3, rtol=1e-5)
    assert solution.z.shape == solution.gamma.shape == (3, 150) and solution.factor.shape[:2] == (
        3,
        5,
    )
    assert model.n_iter_.shape == solution.lam.shape == (3,)
    assert solution.status.tolist() == ["optimal"] * 3


def test_the_default_lam_does_not_overfit_wide_data():
    rows, labels = make_gaussians(3300, 200, sigma=0.25, random_state=0)
    noisy = flip_labels(labels[:300], 0.15, random_state=0)
    default, loose = (
        ConicSVC(lam=lam).fit(rows[:300], noisy).score(rows[300:], labels[300:])
        for lam in (None, 3)
    )
    assert default > loose + 0.05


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


@pytest.mark.parametrize(
    ("strength", "remedy"), [({"kappa": 0.45}, "Lower kappa"), ({"lam": 0.02}, "Raise lam")]
)
def test_a_model_that_predicts_one_class_says_so(strength, remedy):
    labels = np.where(np.arange(100) < 15, "rare", "usual")
    rows = np.random.default_rng(0).normal(size=(100, 2)) + 2 * (labels == "rare")[:, None]
    with pytest.warns(UserWarning, match=f"'usual' for every training row.*{remedy}"):
        assert set(ConicSVC(**strength).fit(rows, labels).predict(rows)) == {"usual"}
    with warnings.catch_warnings(action="error"):
        assert set(ConicSVC().fit(rows, labels).predict(rows)) == {"usual", "rare"}
