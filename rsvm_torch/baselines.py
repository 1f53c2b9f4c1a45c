"""The paper's two other SVMs. Like ``solve``, they add no intercept and scale nothing.

The hinge SVM has an interior-point method that solves a whole grid of penalties at once:
``LinearSVC`` stops short of the optimum on unscaled data, and a general QP solver would take hours
over the paper's 450,000 problems. The exact 0-1 SVM is the big-M program of its §2, for SCIP.
"""

import warnings
from dataclasses import dataclass
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch.errors import SolverError
from rsvm_torch.solver.batch import check_batch
from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.support.checks import as_float64, require_positive

__all__ = ["BaselineSolution", "big_m_bound", "hinge_svm", "zero_one_objective", "zero_one_svm"]

Values: TypeAlias = float | np.ndarray  # an array has the axes of lam
MOST_STEPS = 100
TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go
STRETCH = 1 + 1e-12  # so that a row put on the margin stays there after rounding


@dataclass(frozen=True, eq=False)
class BaselineSolution:
    """A classifier, its objective, a bound on the optimum, and the relative gap between the two.

    ``status`` is ``"optimal"`` if every gap is within ``tol``, else ``"max_iter"`` or
    ``"time_limit"``.
    """

    w: np.ndarray
    objective: Values
    lower_bound: Values
    gap: Values
    status: str


def _signed_rows(X: ArrayLike, y: ArrayLike, lam: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The checked rows ``y_i x_i`` and ``lam``."""
    check_batch(X, y, lam, None, None)
    named = {"X": X, "y": y, "lam": lam}
    X, y, lam = (as_float64(name, value).cpu().numpy() for name, value in named.items())
    if X.ndim != 2 or y.ndim != 1:
        raise ValueError("The baselines take one X of shape (n, p) and one y of shape (n,).")
    return y[:, None] * X, lam


def _judged(
    w: np.ndarray, objective: Values, bound: Values, tol: float, reason: str
) -> BaselineSolution:
    """Warn, and give ``reason`` as the status, unless the bound proves ``tol``."""
    require_positive("tol", tol, below=1)
    gap = np.maximum(objective - bound, 0) / objective
    if np.all(gap <= tol):
        return BaselineSolution(w, objective, bound, gap, "optimal")
    message = f"Not proved optimal: the status is {reason!r} and the gap {np.max(gap):.1e}."
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return BaselineSolution(w, objective, bound, gap, reason)


def hinge_svm(X: ArrayLike, y: ArrayLike, lam: ArrayLike, *, tol: float = 1e-6) -> BaselineSolution:
    """Minimise ``‖w‖² + lam Σ max(0, 1 - y_i x_i'w)``, so ``lam`` is twice ``LinearSVC``'s ``C``.

    An array of ``lam`` gives its axes to every field. The bound is the dual objective.
    """
    A, lam = _signed_rows(X, y, lam)
    C = lam.reshape(-1, 1) / 2
    w = np.zeros((len(C), A.shape[1]))
    slack = np.ones((2, len(C), len(A))) * [[[1.0]], [[2.0]]]  # Aw + ξ - 1, and ξ
    dual = np.ones_like(slack) * C / 2  # α, and C - α
    for steps in range(MOST_STEPS + 1):
        objective = (w**2).sum(1) + 2 * (C * positive(1 - w @ A.T)).sum(1)
        bound = 2 * dual[0].sum(1) - ((dual[0] @ A) ** 2).sum(1)
        open_ = objective - bound > tol * objective
        if not open_.any() or steps == MOST_STEPS:
            break
        w[open_], slack[:, open_], dual[:, open_] = _step(
            A, w[open_], slack[:, open_], dual[:, open_]
        )
    objective = objective.reshape(lam.shape)[()]
    bound = bound.reshape(lam.shape)[()]
    return _judged(w.reshape(*lam.shape, -1), objective, bound, tol, "max_iter")


def _step(
    A: np.ndarray, w: np.ndarray, slack: np.ndarray, dual: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Mehrotra's predictor and corrector, with the rows' variables eliminated."""
    D = 1 / (slack / dual).sum(0)
    residual = dual[0] @ A - w
    normal = np.array([(A.T * row) @ A for row in D]) + np.eye(A.shape[1])

    def direction(target: np.ndarray) -> tuple[np.ndarray, ...]:
        pull = target[0] / dual[0] - target[1] / dual[1]
        dw = np.linalg.solve(normal, (residual + (D * pull) @ A)[..., None])[..., 0]
        d_alpha = D * (pull - dw @ A.T)
        d_dual = np.stack([d_alpha, -d_alpha])
        d_slack = (target - slack * d_dual) / dual
        fastest = -np.minimum(d_slack / slack, d_dual / dual).min((0, 2))
        length = 1 / np.maximum(fastest / TO_BOUNDARY, 1)[:, None]
        return length * dw, length * d_slack, length * d_dual, d_slack * d_dual

    product = slack * dual
    _, d_slack, d_dual, second_order = direction(-product)
    now = product.mean((0, 2))
    predicted = ((slack + d_slack) * (dual + d_dual)).mean((0, 2))
    dw, d_slack, d_dual, _ = direction((predicted**3 / now**2)[:, None] - product - second_order)
    return w + dw, slack + d_slack, dual + d_dual


def zero_one_svm(
    X: ArrayLike, y: ArrayLike, lam: float, *, time_limit: float = 60.0, tol: float = 1e-4
) -> BaselineSolution:
    """Minimise ``‖w‖² + lam · #{i : y_i x_i'w < 1}``, for at most ``time_limit`` seconds.

    The objective is recounted from ``w``; the bound is SCIP's. A few dozen rows are practical.
    """
    require_positive("lam", lam)
    require_positive("time_limit", time_limit)
    A = _signed_rows(X, y, lam)[0]
    if cp.SCIP not in cp.installed_solvers():
        raise SolverError("The exact 0-1 SVM needs SCIP: run pip install 'rsvm-torch[mio]'.")
    w = cp.Variable(A.shape[1])
    z = cp.Variable(len(A), boolean=True)
    objective = cp.Minimize(cp.sum_squares(w) + lam * cp.sum(z))
    program = cp.Problem(objective, [A @ w >= 1 - _big_m(A, lam) * z])

    # Problem.solve raises if time runs out before the first point, and loses the bound.
    data, chain, inverse = program.get_problem_data(cp.SCIP)
    options = {"scip_params": {"limits/time": float(time_limit)}}
    raw = chain.solve_via_data(program, data, solver_opts=options)
    found = chain.invert(raw, inverse).primal_vars.get(w.id, np.zeros(A.shape[1]))
    best, value = _best_multiple(A, np.asarray(found), lam)
    bound = min(max(raw["model"].getDualbound(), 0.0), value)
    return _judged(best, value, bound, tol, "time_limit")


def big_m_bound(X: ArrayLike, y: ArrayLike, lam: float) -> float:
    """The optimum of the big-M program with ``z`` in [0, 1]: a hinge SVM at ``lam / M``."""
    require_positive("lam", lam)
    return float(hinge_svm(X, y, lam / _big_m(_signed_rows(X, y, lam)[0], lam)).lower_bound)


def zero_one_objective(X: ArrayLike, y: ArrayLike, w: ArrayLike, lam: float) -> float:
    """The 0-1 objective of the classifier ``w``, at the best of its positive multiples."""
    require_positive("lam", lam)
    A = _signed_rows(X, y, lam)[0]
    w = np.asarray(w, dtype=float)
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
