"""The paper's setting: Theorem 2 in CVXPY."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from oracles import recheck
from problems import blobs, clustered
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch import SolverError, solve
from rsvm_torch.solver.batch import check_batch
from rsvm_torch.solver.conic import external
from rsvm_torch.solver.conic.sdp import literal_sdp

X, y = clustered(40, 4)
FORMS = [{"lam": 2.0}, {"kappa": 0.2}]


@pytest.fixture
def mosek():
    return pytest.importorskip("mosek")


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_open_solvers_earn_the_same_certificate(solver, form):
    c = np.arange(40.0) % 3
    solution = solve(X, y, sample_weight=c, solver=solver, **form)
    objective, bound, _ = recheck(solution, X, y, c, **form)
    assert solution.status == "optimal" and objective - bound <= 1e-6 * objective
    assert objective == pytest.approx(solve(X, y, sample_weight=c, **form).objective.item(), 2e-6)


def test_a_solver_that_calls_itself_optimal_is_not_believed(monkeypatch):
    monkeypatch.setattr(external, "TOL_MARGIN", 1e4)
    with pytest.warns(ConvergenceWarning, match="Not certified"):
        assert solve(X, y, lam=2.0, solver="scs").status == "inaccurate"


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_mosek_problem_data_builds(mosek, form):
    problem = check_batch(X, y, form.get("lam"), form.get("kappa"), None).problem(np.array([0]))
    data = literal_sdp(problem).sdp.get_problem_data(cp.MOSEK)[0]
    assert data["K_dir"]["s"] == [5] and data["K_dir"]["q"] == [3] * 80


def test_mosek_problem_data_builds_for_many_classes(mosek):
    problem = check_batch(*blobs(10, 4, 3), 2.0, None, None, 3).problem(np.array([0]))
    data = literal_sdp(problem).sdp.get_problem_data(cp.MOSEK)[0]
    assert data["K_dir"]["s"] == [7] and data["K_dir"]["q"] == [5] * 20


def test_moseks_own_errors_become_ours(mosek):
    with pytest.raises(SolverError, match="Standardise"):
        solve(X * 1e11, y, lam=1.0, solver="mosek")


def test_missing_mosek_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(cp, "installed_solvers", lambda: ["SCS"])
    with pytest.raises(SolverError, match=r"pip install 'rsvm-torch\[mosek\]'"):
        solve(X, y, lam=1.0, solver="mosek")


def test_missing_licence_says_how_to_get_one(mosek, monkeypatch):
    def unlicensed(task):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "License cannot be located.")

    monkeypatch.setattr(mosek.Task, "optimize", unlicensed)
    with pytest.raises(SolverError, match=r"mosek\.com/license"):
        solve(X, y, lam=1.0, solver="mosek")
    assert solve(X, y, lam=1.0).status == "optimal"


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_mosek_agrees_with_the_native_solver(mosek, form):
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            solution = solve(X, y, solver="mosek", **form)
    except SolverError as error:
        if "no usable licence" in str(error):
            pytest.skip("needs a Mosek licence")
        raise
    assert solution.objective.item() == pytest.approx(solve(X, y, **form).objective.item(), 1e-4)
