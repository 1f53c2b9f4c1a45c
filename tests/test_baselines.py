import numpy as np
import pytest
from oracles import zero_one_optimum
from problems import clustered
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from rsvm_torch import solve
from rsvm_torch.baselines import big_m_bound, hinge_svm, zero_one_objective, zero_one_svm


def test_hinge_matches_linear_svc_at_half_the_penalty():
    X, y = clustered(80, 4, sigma=0.5)
    path = hinge_svm(X, y, [0.05, 1.0, 8.0], tol=1e-9)
    for lam, w in zip([0.05, 1.0, 8.0], path.w, strict=True):
        peer = LinearSVC(loss="hinge", C=lam / 2, fit_intercept=False, tol=1e-8, max_iter=10**7)
        np.testing.assert_allclose(w, peer.fit(X, y).coef_[0], atol=1e-3)


def test_hinge_is_proved_optimal_on_raw_columns():
    X, y = clustered(80, 4, sigma=0.5)
    assert hinge_svm(X * [1, 1e-2, 1e3, 1], y, np.logspace(-2, 2, 9)).status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_bounds_and_exact_optimum_are_in_order(seed):
    X, y = clustered(14, 3, seed, sigma=0.5)
    exact, conic = zero_one_svm(X, y, 2.0), solve(X, y, lam=2.0)
    assert exact.objective == pytest.approx(zero_one_optimum(X, y, 2.0), rel=1e-4)
    assert exact.objective == pytest.approx(exact.w @ exact.w + 2 * (y * (X @ exact.w) < 1).sum())
    assert 0 < big_m_bound(X, y, 2.0) < conic.lower_bound <= exact.objective
    assert exact.objective <= zero_one_objective(X, y, conic.w, 2.0) * (1 + 1e-4)


@pytest.mark.parametrize("seconds", [1e-4, 0.5])
def test_a_time_limit_reports_the_gap(seconds):
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        found = zero_one_svm(*clustered(400, 8, sigma=1.0), 5.0, time_limit=seconds)
    assert found.status == "time_limit" and 0 <= found.lower_bound < found.objective <= 2000
