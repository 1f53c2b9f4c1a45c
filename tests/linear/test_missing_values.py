"""NaN and codes such as -999 are missing values, which keep what they say about the class."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.base import clone

from rsvm_torch import ConicSVC, ConicSVCCV
from rsvm_torch.datasets import make_gaussians

pytestmark = pytest.mark.filterwarnings("ignore:These numbers were taken as codes")

MODELS = [
    ConicSVC(),
    ConicSVC(fit_intercept=False),
    ConicSVC(standardize=False),
    ConicSVC(kernel="rbf", n_components=50),
    ConicSVCCV(3, 3),
]


def informative_missing(n, seed, missing=np.nan, width=4):
    """Column 1 is missing in most of class 1, and its values matter too."""
    random = np.random.default_rng(seed)
    X = np.pad(random.normal(size=(n, 4)), ((0, 0), (0, width - 4)))
    y = (random.random(n) < expit(X[:, 0] + X[:, 1])).astype(int)
    X[random.random(n) < np.where(y, 0.6, 0.02), 1] = missing
    return X, y


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("width", [4, 60], ids=["table", "mostly zeros"])
def test_a_missing_value_keeps_its_signal(model, width):
    (X, y), (X_test, y_test) = (informative_missing(n, n, width=width) for n in (500, 3000))
    erased = clone(model).fit(np.nan_to_num(X), y).score(np.nan_to_num(X_test), y_test)
    assert clone(model).fit(X, y).score(X_test, y_test) > erased + 0.08


@pytest.mark.parametrize("model", [MODELS[0], *MODELS[3:]], ids=str)
@pytest.mark.parametrize("code", [-999, 9999])
def test_a_code_is_one_more_kind_of_missing_value(model, code):
    (blank, y), (coded, _) = informative_missing(300, 0), informative_missing(300, 0, code)
    expected, model = (
        clone(model).fit(blank, y).decision_function(blank),
        clone(model).fit(coded, y),
    )
    np.testing.assert_array_equal(model.missing_codes_, [np.nan, code, np.nan, np.nan])
    for rows in (coded, blank, csr_array(coded), csr_array(blank)):
        np.testing.assert_allclose(model.decision_function(rows), expected, atol=1e-5)


def test_a_code_holds_in_a_column_from_whose_values_it_is_not_far():
    X, y = make_gaussians(300, 12, sigma=0.3, random_state=0)
    X[:, 0] = (1000 * X[:, 0]).clip(-900)
    coded = np.where(np.random.default_rng(0).random(X.shape) < 0.03, -999, X)
    model = ConicSVC().fit(coded, y)
    assert (model.missing_codes_ == -999).all()
    assert np.mean(model.predict(coded) == ConicSVC().fit(X, y).predict(X)) > 0.93


@pytest.mark.parametrize("blanks", [0, 0.2])
def test_a_real_value_that_is_taken_for_a_code_costs_nothing(blanks):
    random = np.random.default_rng(0)
    item = np.where(random.random(4000) < 0.05, 99, random.integers(1, 6, 4000))
    score = np.minimum(random.integers(40, 107, 4000), 99.0)
    y = random.random(4000) < expit((score - 85) / 4)
    score[(random.random(4000) < blanks) & ~y] = np.nan
    X = np.column_stack([item, score])
    model, top = ConicSVC().fit(X[:800], y[:800]), score == 99
    assert (model.missing_codes_ == 99).all()
    assert (
        model.predict(X[top]).all() and not model.predict(X[np.isnan(score) | (score < 70)]).any()
    )


@pytest.mark.parametrize("kind", ["flag", "flag with means", "long tail", "unscreened"])
def test_a_meaningful_value_is_no_code(kind):
    random = np.random.RandomState(0)
    y, noise = np.arange(400) % 10 == 0, random.standard_normal(400)
    column = {
        "flag": 999.0 * (random.rand(400) < 0.05),
        "flag with means": np.where(noise > 1, 0.05, random.rand(400) < 0.05),
        "long tail": np.minimum(np.exp(2 * noise), 50),
        "unscreened": np.where(random.rand(400) < 0.05, -999, noise),
    }[kind]
    X = np.column_stack([column, y + random.standard_normal(400)])
    model = ConicSVC(screen=kind != "unscreened").fit(X, y)
    assert np.isnan(model.missing_codes_).all()
    np.testing.assert_allclose(model.decision_function(X), X @ model.coef_[0] + model.intercept_)


def test_a_complete_row_has_the_plain_score_and_a_new_missing_value_takes_the_median():
    X, y = informative_missing(301, 0)
    model, complete = ConicSVCCV(3, 3).fit(X, y), X[~np.isnan(X).any(1)]
    scores = complete @ model.coef_[0] + model.intercept_
    np.testing.assert_allclose(model.decision_function(complete), scores)
    blank, median = complete.copy(), complete.copy()
    blank[:, 0], median[:, 0] = np.nan, np.median(X[:, 0])
    np.testing.assert_allclose(model.decision_function(blank), model.decision_function(median))


def test_empty_columns_rows_and_nullable_frames():
    X, y = informative_missing(200, 0)
    X[:, 3], X[:5] = np.nan, np.nan
    frame = pd.DataFrame(X).astype("Float64")
    expected = ConicSVC().fit(X, y).decision_function(X)
    assert np.isfinite(expected).all() and np.mean((expected > 0) == y) > 0.8
    np.testing.assert_allclose(ConicSVC().fit(frame, y).decision_function(frame), expected)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_infinity_is_refused_by_name(form):
    X, y = informative_missing(50, 0)
    model = ConicSVC().fit(X, y)
    X[7, 2] = -np.inf
    for call in (lambda: model.fit(form(X), y), lambda: model.predict(form(X))):
        with pytest.raises(ValueError, match=r"X\[7, 2\] is -infinity"):
            call()


def test_a_kernel_matrix_has_no_missing_values():
    with pytest.raises(ValueError, match="NaN"):
        ConicSVC(kernel="precomputed").fit(np.full((4, 4), np.nan), [0, 1, 0, 1])


@pytest.mark.parametrize("codes", [(98, 99), (97, 98, 99), (-999, 999), (999, 99999)])
def test_a_column_may_have_several_codes_that_each_keep_their_signal(codes, tmp_path):
    random = np.random.default_rng(0)
    X = random.normal(size=(4000, 3))
    y = X[:, 0] + X[:, 1] > 0
    kind = random.integers(20, size=4000)
    for k, code in enumerate(codes):
        X[kind == k, 1] = code
    y[kind == 0] = False
    y[kind == 1] = True
    ConicSVC().fit(X[:1000], y[:1000]).save(tmp_path / "model")
    model = ConicSVC.load(tmp_path / "model")
    assert model.missing_codes_[1] in codes
    assert model.score(X[kind > 2], y[kind > 2]) > 0.95
    assert model.predict([[0, codes[0], 0], [0, codes[1], 0]]).tolist() == [False, True]


def test_one_outlier_does_not_hide_a_code():
    X, y = informative_missing(300, 0, 999)
    X[0, 1] = 1e7
    assert ConicSVC().fit(X, y).missing_codes_[1] == 999


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVCCV(2, 2, scoring="f1")], ids=str)
def test_fit_names_the_codes_in_one_warning(model):
    X, y = informative_missing(200, 0, -999)
    with pytest.warns(UserWarning, match="-999 in column 'b'") as caught:
        model.fit(pd.DataFrame(X, columns=list("abcd")), y)
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_a_code_in_a_new_column_is_warned_of_unless_it_is_a_likely_value(form):
    X, y = informative_missing(200, 0, -999)
    X[:, 2] *= 1000
    model = ConicSVC().fit(X, y)
    X[0, 2] = -999
    with warnings.catch_warnings(action="error"):
        model.predict(form(X))
    X[0, 3] = -999
    with pytest.warns(UserWarning, match=r"X holds -999 in column 3\. "):
        model.predict(form(X))


@pytest.mark.parametrize("form", [pd.DataFrame, np.array, np.ndarray.tolist, "masked"])
def test_pandas_na_and_masked_entries_are_missing_values(form):
    X, y = informative_missing(100, 0)
    if form == "masked":
        other = np.ma.array(np.nan_to_num(X), mask=np.isnan(X))
    else:
        other = form(np.where(np.isnan(X), pd.NA, X))
    expected = ConicSVC().fit(X, y).decision_function(X)
    np.testing.assert_allclose(ConicSVC().fit(other, y).decision_function(other), expected)


def test_the_levels_of_a_flag_are_not_codes_beside_a_cluster_of_outliers():
    random = np.random.default_rng(0)
    labels = np.arange(200) % 2
    rows = np.column_stack([random.random(200) < 0.2 + 0.6 * labels, random.normal(labels)])
    rows[:20] = random.normal([-4, -8], 0.01, (20, 2))
    labels[:20] = 1
    model = ConicSVC().fit(rows, labels)
    assert np.isnan(model.missing_codes_).all()
    assert model.trust_[:20].max() < 0.5


@pytest.mark.filterwarnings("ignore:These numbers were taken as codes")
@pytest.mark.parametrize(("in_fit", "later"), [(np.float64, np.float32), (np.float32, np.float64)])
def test_a_code_is_recognised_in_another_precision(in_fit, later):
    random = np.random.default_rng(0)
    y = random.integers(2, size=200)
    X = random.normal(size=(200, 3)) + 2 * y[:, None]
    X[::10, 1] = -999.9
    X[5::20, 1] = -998.1
    model = ConicSVC().fit(X.astype(in_fit), y)
    expected = model.decision_function(X.astype(in_fit))
    np.testing.assert_allclose(model.decision_function(X.astype(later)), expected, atol=1e-5)
