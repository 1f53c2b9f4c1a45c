"""The joint problem, against its literal SDP, brute force and the two-class problem."""

import numpy as np
import pytest
import torch
from oracles import (
    joint_hard_margin,
    joint_objective,
    joint_zero_one_optimum,
    literal_joint_sdp,
    nearest_with_margins,
)
from problems import blobs, clustered, joint_sweep_problem, separable_classes
from sklearn.preprocessing import normalize

from rsvm_torch import InfeasibleError, solve
from rsvm_torch.solver.margins import ManyClasses

FORMS = [{"lam": 5.0}, {"kappa": 0.2}]


@pytest.mark.parametrize("n_classes", [2, 3, 20])
@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
def test_the_shortfall_is_the_projection(n_classes, convert):
    random = np.random.RandomState(0)
    u = random.standard_normal((200, n_classes)) * np.geomspace(1e-3, 10, 200)[:, None]
    u[:20] = u[:20].round(2)  # ties
    y = random.randint(n_classes, size=200)
    move = np.asarray(ManyClasses(convert(y[None]), n_classes).shortfall(convert(u.T[None]))[0].T)
    np.testing.assert_allclose(u + move, nearest_with_margins(u, y), atol=1e-13)


@pytest.mark.parametrize(("n_classes", "form"), [(4, FORMS[0]), (3, FORMS[1])], ids=str)
def test_every_solver_agrees_with_the_literal_sdp(n_classes, form):
    X, y = blobs(16, 3, n_classes, sigma=0.7)
    c = np.random.RandomState(0).uniform(0.5, 2, 16)
    optimum, w = literal_joint_sdp(X, y, n_classes, c, **form)
    for solver in ("auto", "clarabel", "scs"):
        solution = solve(X, y, sample_weight=c, n_classes=n_classes, solver=solver, **form)
        assert solution.status == "optimal" and min(solution.w.norm(), solution.factor.norm()) > 0.1
        assert solution.objective.item() == pytest.approx(optimum, rel=1e-5)
        np.testing.assert_allclose(solution.w, w, atol=1e-2)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_two_classes_are_the_papers_problem(form, library):
    X, y = clustered(60, 4, sigma=0.5)
    plain, joint = solve(X, y, tol=1e-10, **form), solve(X, y > 0, n_classes=2, tol=1e-10, **form)
    assert joint.w.shape == (2, 4) and joint.z.shape == plain.z.shape
    assert joint.objective.item() == pytest.approx(plain.objective.item(), rel=1e-9)
    np.testing.assert_allclose((joint.w[1] - joint.w[0]) / np.sqrt(2), plain.w, atol=1e-4)


@pytest.mark.parametrize("lam", [0.5, 20.0])
def test_the_bound_never_exceeds_the_zero_one_optimum(lam):
    X, y = blobs(6, 2, 3, sigma=0.8)
    bound = solve(X, y, lam=lam, n_classes=3).lower_bound
    assert 0 < bound <= joint_zero_one_optimum(X, y, 3, lam) * (1 + 1e-7)


def test_the_bound_follows_from_the_fields():
    X, y = blobs(80, 5, 4)
    solution = solve(X, y, lam=2.0, n_classes=4)
    gamma, u = solution.gamma.numpy(), X @ solution.w.numpy().T
    a = nearest_with_margins(u, y)
    pull = np.sqrt(2.0 * gamma)[:, None] * normalize(a - u)
    root = np.linalg.cholesky(np.eye(5) - (X.T * gamma) @ X)
    B = np.linalg.solve(root, X.T @ (pull - gamma[:, None] * a))
    bound = 2 * (pull * a).sum() - gamma @ (a**2).sum(1) - (B**2).sum()
    assert solution.status == "optimal"
    assert bound == pytest.approx(solution.lower_bound.item(), rel=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_sweep_is_certified(seed):
    kind, arguments = joint_sweep_problem(seed)
    solution = solve(**arguments)
    assert solution.status == "optimal"
    if kind != "raw scales":  # where rounding in the plain formulas exceeds the gap
        objective, loss = joint_objective(solution, **arguments)
        assert objective == pytest.approx(solution.objective.item(), rel=1e-9)
        assert loss <= arguments.get("kappa", 1) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_array_libraries_agree(seed, monkeypatch):
    arguments = joint_sweep_problem(seed)[1]
    in_numpy = solve(**arguments).objective
    monkeypatch.setattr("rsvm_torch.support.arrays.NUMPY_DEVICES", ())
    torch.testing.assert_close(solve(**arguments).objective, in_numpy, rtol=2e-6, atol=0)


@pytest.mark.parametrize("large", [False, True])
def test_no_budget_is_the_hard_margin(large, request):
    if large:
        request.getfixturevalue("only_products")
    X, y = separable_classes(25, 4, 3)
    solution = solve(X, y, kappa=0, n_classes=3)
    assert solution.status == "optimal" and not solution.z.any()
    assert solution.objective.item() == pytest.approx(joint_hard_margin(X, y, 3), rel=1e-5)
    with pytest.raises(InfeasibleError, match="no hyperplane"):
        solve(*blobs(40, 3, 3), kappa=0, n_classes=3)


def test_a_class_with_no_rows_is_never_chosen():
    X, y = blobs(60, 4, 3, sigma=0.3)
    solution = solve(X, 2 * y, lam=10.0, n_classes=6)
    chosen = (X @ solution.w.numpy().T).argmax(1)
    assert solution.status == "optimal" and set(chosen) == {0, 2, 4}


@pytest.mark.parametrize(
    ("labels", "n_classes", "message"),
    [
        ([0, 1, 3], 3, r"class indices from 0 to 2, but y\[2\] is 3"),
        ([0, -1, 1], 3, r"y\[1\] is -1"),
        ([0, 0.5, 1], 3, r"y\[1\] is 0.5"),
        ([0, 0, 0], 1, "n_classes must be an integer of at least 2"),
        ([0, 1, 1], 2.0, "n_classes must be an integer"),
        ([0, 1, 2], None, "without n_classes"),
    ],
)
def test_bad_labels_are_named(labels, n_classes, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(3), labels, lam=1.0, n_classes=n_classes)
