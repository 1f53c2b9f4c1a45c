import numpy as np
import pytest
from oracles import literal_sdp
from sklearn.datasets import make_circles
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel

from rsvm_torch import ConicSVC, ConicSVCCV

X, y = make_circles(600, noise=0.1, factor=0.4, random_state=0)
KERNELS = {
    "rbf": lambda A, B: rbf_kernel(A, B, 2.0),
    "poly": lambda A, B: polynomial_kernel(A, B, 3, 2.0),
}
PLAIN = {"standardize": False, "refine": False, "fit_intercept": False, "gamma": 2.0}


@pytest.mark.parametrize("form", [{"lam": 2.0}, {"kappa": 0.2}], ids=str)
@pytest.mark.parametrize("name", KERNELS)
def test_agrees_with_the_literal_sdp_of_appendix_a(name, form):
    rows, signs = X[:9], np.array([1, -1, 1, 1, -1, -1, 1, -1, 1])
    K = KERNELS[name](rows, rows)
    signed = np.outer(signs, signs) * K
    optimum, margins = literal_sdp(signed, signed, np.ones(9), **form)
    assert np.abs(margins).max() > 0.1
    for kernel, data in ((name, rows), (KERNELS[name], rows), ("precomputed", K)):
        model = ConicSVC(kernel=kernel, **form, **PLAIN).fit(data, signs)
        assert model.solution_.objective.item() == pytest.approx(optimum, rel=1e-4)
        np.testing.assert_allclose(signs * model.decision_function(data), margins, atol=1e-2)


def test_nystroem_learns_circles_from_few_landmarks():
    model = ConicSVC(kernel="rbf", n_components=25).fit(X[:400], y[:400])
    assert model.landmarks_.shape == (25, 2) and not hasattr(model, "coef_")
    assert model.score(X[400:], y[400:]) > 0.97


def test_cross_validation_slices_a_precomputed_kernel():
    K, settings = (
        KERNELS["rbf"](X[:60], X[:60]),
        {"kappas": 3, "tol": 1e-10, "standardize": False, "gamma": 2.0},
    )
    given = ConicSVCCV(kernel="precomputed", **settings).fit(K, y[:60])
    named = ConicSVCCV(kernel="rbf", **settings).fit(X[:60], y[:60])
    np.testing.assert_allclose(
        given.decision_function(K), named.decision_function(X[:60]), atol=1e-5
    )


@pytest.mark.parametrize("standardize", [True, False])
def test_a_huge_constant_column_does_not_stall_the_polynomial_kernel(standardize):
    model = ConicSVC(kernel="poly", standardize=standardize).fit([[1, 99999], [2, 99999]], [0, 1])
    assert model.n_iter_ < 50 and model.solution_.status == "optimal"


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda A, B: -A @ B.T, "positive semidefinite"),
        (lambda A, B: np.triu(A @ B.T), "symmetric"),
        (lambda A, B: A[:, 0], "must return a matrix"),
        ("precomputed", "must be square"),
    ],
)
def test_a_bad_kernel_is_named(kernel, message):
    with pytest.raises(ValueError, match=message):
        ConicSVC(kernel=kernel).fit(X[:20], y[:20])
