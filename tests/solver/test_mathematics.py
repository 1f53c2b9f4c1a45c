"""The solution against the paper's own statements."""

import numpy as np
import pytest
from oracles import literal_sdp, recheck, zero_one_optimum
from problems import clustered, separable, with_ones
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from rsvm_torch import solve
from rsvm_torch.solver.closed_forms import capped_loss

FORMS = [{"lam": 0.3}, {"lam": 20.0}, {"kappa": 0.1}, {"kappa": 0.4}]


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_agrees_with_the_literal_sdp(library, form):
    X, y = clustered(30, 4, sigma=0.5)
    c = np.random.RandomState(0).uniform(0.5, 2, 30)
    solution = solve(X, y, sample_weight=c, **form)
    optimum, margins = literal_sdp(y[:, None] * X, np.eye(4), c, **form)
    assert solution.w.norm() > 0.05 and solution.factor.norm() > 0.05
    assert solution.objective.item() == pytest.approx(optimum, rel=1e-5)
    np.testing.assert_allclose(y * (X @ solution.w.numpy()), margins, atol=1e-2)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_certificate_follows_from_the_fields(library, form):
    X, y = load_breast_cancer(return_X_y=True)
    X, y = with_ones(scale(X)), 2 * y - 1
    solution = solve(X, y, **form)
    objective, bound, loss = recheck(solution, X, y, **form)
    assert solution.status == "optimal" and 0 <= solution.gap <= 1e-6
    assert objective == pytest.approx(solution.objective.item(), rel=1e-10)
    assert bound == pytest.approx(solution.lower_bound.item(), rel=1e-8)
    assert loss <= form.get("kappa", 1) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_bound_never_exceeds_the_zero_one_optimum(seed):
    X, y = clustered(16, 3, seed, sigma=0.6)
    lam = 3.0**seed
    assert 0 < solve(X, y, lam=lam).lower_bound <= zero_one_optimum(X, y, lam) * (1 + 1e-7)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_gamma_keeps_the_problem_convex(form):
    X, y = clustered(80, 5)
    solution = solve(X, y, **form)
    gamma, factor = solution.gamma.numpy(), solution.factor.numpy()
    S = np.eye(5) - X.T @ (gamma[:, None] * X)
    assert gamma.min() >= 0 and gamma.any() and np.linalg.eigvalsh(S)[0] > 0
    assert np.trace(factor.T @ S @ factor) <= 1e-6 * solution.objective  # and with no room to spare


def test_proposition_1_gives_the_objective():
    X, y = clustered(80, 5)
    lam = 4.0
    solution = solve(X, y, lam=lam, tol=1e-9)
    w, gamma = solution.w.numpy(), solution.gamma.numpy()
    r = np.maximum(1 - y * (X @ w), 0)
    loss = np.where(gamma * r**2 <= lam, 2 * np.sqrt(lam * gamma) * r - gamma * r**2, lam)
    assert w @ w + loss.sum() == pytest.approx(solution.objective.item(), rel=1e-7)
    np.testing.assert_allclose(
        lam * capped_loss(r, np.sqrt(lam / (gamma + 1e-300))), loss, atol=1e-12
    )


@pytest.mark.parametrize("kappa", [0.05, 0.2, 0.5])
def test_the_two_forms_agree_at_matching_lam(kappa):
    X, y = clustered(100, 4)
    budget = solve(X, y, kappa=kappa, tol=1e-10)
    penalty = solve(X, y, lam=budget.lam, tol=1e-10)
    np.testing.assert_allclose(penalty.w, budget.w, atol=1e-4)
    assert penalty.objective.item() == pytest.approx(budget.objective + budget.lam * kappa * 100)


def test_a_weight_is_a_repeated_row():
    X, y = clustered(40, 3)
    counts = np.arange(40) % 3
    weighted = solve(X, y, kappa=0.2, sample_weight=counts, tol=1e-10)
    repeated = solve(X.repeat(counts, 0), y.repeat(counts), kappa=0.2, tol=1e-10)
    np.testing.assert_allclose(weighted.w, repeated.w, atol=1e-4)


def test_no_budget_is_the_hard_margin_svm():
    X, y = separable(60, 4, seed=3)
    mirrored = SVC(kernel="linear", C=1e9, tol=1e-8).fit(np.vstack([X, -X]), np.append(y, -y))
    np.testing.assert_allclose(solve(X, y, kappa=0).w, mirrored.coef_[0], rtol=1e-3)
