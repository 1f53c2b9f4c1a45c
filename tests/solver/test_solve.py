"""The native solver on hard problems, and what it promises about batches and state."""

import numpy as np
import pytest
import torch
from oracles import recheck
from problems import clustered, sweep_problem
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch import solve
from rsvm_torch.datasets import make_separable
from rsvm_torch.solver.native import linear_system


@pytest.mark.parametrize("seed", [*range(120), 144, 1154, 2090, 2701])
def test_sweep_is_certified(seed):
    kind, arguments = sweep_problem(seed)
    solution = solve(**arguments)
    assert solution.status == "optimal"
    if kind != "raw scales":  # where rounding in the plain formulas exceeds the gap
        objective, bound, loss = recheck(solution, **arguments)
        assert abs(objective - bound) <= 1.01e-6 * objective
        assert loss <= arguments.get("kappa", 1) * (1 + 1e-9)


def test_a_failed_search_for_a_margin_is_not_taken_for_infeasibility(monkeypatch):
    """``nnls`` in SciPy 1.15 could stop short, and report no residual."""
    X, y = make_separable(40, 3, bayes=[0, 1, -1, 1], random_state=0)
    expected = solve(X, y, kappa=0).objective.item()
    monkeypatch.setattr("scipy.optimize.nnls", lambda A, b, maxiter: (np.eye(A.shape[1])[0], 0.0))
    assert solve(X, y, kappa=0).objective.item() == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_array_libraries_agree(seed, monkeypatch):
    arguments = sweep_problem(seed)[1]
    in_numpy = solve(**arguments)
    monkeypatch.setattr("rsvm_torch.support.arrays.NUMPY_DEVICES", ())
    assert solve(**arguments).objective.item() == pytest.approx(in_numpy.objective.item(), rel=2e-6)


@pytest.mark.parametrize("form", [{"lam": 1.0}, {"kappa": 0.2}], ids=str)
def test_conjugate_gradients_and_a_warm_start_reach_the_same_optimum(form, monkeypatch):
    X, y = clustered(4000, 8)
    direct = solve(X, y, **form)
    monkeypatch.setattr("rsvm_torch.solver.native.attempts.LEAST_SAMPLE", 0)
    monkeypatch.setattr(linear_system, "MOST_ENTRIES", 0)
    assert solve(X, y, **form).objective.item() == pytest.approx(direct.objective.item(), rel=2e-6)


@pytest.mark.parametrize("seed", [0, 2, 5, 8, 10, 24, 29])
def test_the_search_on_lam_reaches_the_same_optimum(seed, monkeypatch):
    arguments = sweep_problem(seed)[1]
    direct = solve(**arguments)
    monkeypatch.setattr("rsvm_torch.solver.native.attempts.MOST_BUDGET_STEPS", 1)
    assert solve(**arguments).objective.item() == pytest.approx(direct.objective.item(), rel=2e-6)


def test_is_repeatable_and_leaves_inputs_and_random_state_alone(library):
    X, y = map(torch.tensor, clustered(50, 4))
    c = torch.ones(50, dtype=torch.float64)
    before = [X.clone(), y.clone(), c.clone(), torch.get_rng_state()]
    numpy_state = np.random.get_state()[1].copy()
    first, second = (solve(X, y, kappa=0.2, sample_weight=c) for _ in range(2))
    assert torch.equal(first.w, second.w) and torch.equal(first.gamma, second.gamma)
    assert all(map(torch.equal, before, [X, y, c, torch.get_rng_state()]))
    assert (np.random.get_state()[1] == numpy_state).all()


def test_running_out_of_steps_warns_and_keeps_a_valid_bound(library):
    X, y = clustered(100, 5)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        early = solve(X, y, lam=1.0, max_iter=1)
    assert early.status == "max_iter" and early.gap > 1e-6
    assert early.lower_bound <= solve(X, y, lam=1.0).objective <= early.objective


def test_a_gap_beyond_float64_is_reported_with_a_remedy():
    with pytest.warns(ConvergenceWarning, match="raise tol"):
        assert solve(*clustered(100, 5), lam=1.0, tol=1e-17).status == "inaccurate"


def test_progress_bar_counts_the_path(capsys):
    solve(*clustered(30, 3), kappa=[0.1, 0.2, 0.3], progress=True)
    assert "3/3" in capsys.readouterr().err
