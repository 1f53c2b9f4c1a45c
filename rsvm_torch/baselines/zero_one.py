"""The exact 0-1 SVM of the paper's §2, as a big-M program for SCIP."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.baselines.hinge import hinge_svm
from rsvm_torch.baselines.result import BaselineSolution, judged, signed_rows
from rsvm_torch.errors import SolverError
from rsvm_torch.support.checks import require_positive

STRETCH = 1 + 1e-12  # so that a row put on the margin stays there after rounding


def zero_one_svm(
    X: ArrayLike, y: ArrayLike, lam: float, *, time_limit: float = 60.0, tol: float = 1e-4
) -> BaselineSolution:
    """Minimise ``‖w‖² + lam · #{i : y_i x_i'w < 1}``, for at most ``time_limit`` seconds.

    The objective is recounted from ``w``; the bound is SCIP's. A few dozen rows are practical.
    """
    require_positive("lam", lam)
    require_positive("time_limit", time_limit)
    A = signed_rows(X, y, lam)[0]
    if cp.SCIP not in cp.installed_solvers():
        raise SolverError("The exact 0-1 SVM needs SCIP: run pip install 'rsvm-torch[mio]'.")
    w, z = cp.Variable(A.shape[1]), cp.Variable(len(A), boolean=True)
    objective = cp.Minimize(cp.sum_squares(w) + lam * cp.sum(z))
    program = cp.Problem(objective, [A @ w >= 1 - _big_m(A, lam) * z])

    # Problem.solve raises if time runs out before the first point, and loses the bound.
    data, chain, inverse = program.get_problem_data(cp.SCIP)
    options = {"scip_params": {"limits/time": float(time_limit)}}
    raw = chain.solve_via_data(program, data, solver_opts=options)
    found = chain.invert(raw, inverse).primal_vars.get(w.id, np.zeros(A.shape[1]))
    best, value = _best_multiple(A, np.asarray(found), lam)
    bound = min(max(raw["model"].getDualbound(), 0.0), value)
    return judged(best, value, bound, tol, "time_limit")


def big_m_bound(X: ArrayLike, y: ArrayLike, lam: float) -> float:
    """The optimum of the big-M program with ``z`` in [0, 1]: a hinge SVM at ``lam / M``."""
    require_positive("lam", lam)
    return float(hinge_svm(X, y, lam / _big_m(signed_rows(X, y, lam)[0], lam)).lower_bound)


def zero_one_objective(X: ArrayLike, y: ArrayLike, w: ArrayLike, lam: float) -> float:
    """The 0-1 objective of the classifier ``w``, at the best of its positive multiples."""
    require_positive("lam", lam)
    A, w = signed_rows(X, y, lam)[0], np.asarray(w, dtype=float)
    if w.shape != A.shape[1:] or not np.isfinite(w).all():
        raise ValueError(f"w must be a finite vector of shape {A.shape[1:]}; got shape {w.shape}.")
    return _best_multiple(A, w, lam)[1]


def _big_m(A: np.ndarray, lam: float) -> float:
    """Large enough, because ``w = 0`` costs ``lam n`` and so bounds ``‖w‖²`` at the optimum."""
    return 1 + np.linalg.norm(A, axis=1).max() * np.sqrt(lam * len(A))


def _best_multiple(A: np.ndarray, w: np.ndarray, lam: float) -> tuple[np.ndarray, float]:
    """The best multiple is zero, or puts some row exactly on the margin."""
    margins = np.sort(A @ w)
    multiples = np.append(0.0, STRETCH / margins[margins > 0])
    errors = np.append(len(A), np.searchsorted(margins, margins[margins > 0]))
    values = multiples**2 * (w @ w) + lam * errors
    return multiples[values.argmin()] * w, float(values.min())
