"""The hard-margin SVM: the optimum when no loss is allowed, or when ``lam`` is large enough."""

import numpy as np
import scipy.optimize
import torch
from numpy.typing import NDArray

from rsvm_torch.arrays import eigen, gram
from rsvm_torch.certificate import Certified, certify
from rsvm_torch.problem import Problem

Floats = NDArray[np.float64]
STEPS_PER_ROW = 30  # for the active-set method, which rarely needs more than one


def separating_direction(problem: Problem) -> Floats | None:
    """A ``w`` with a margin of 1 on each row that counts, or ``None`` if float64 holds none."""
    A = _signed_rows(problem)[1]
    scale = np.abs(A).max(0)
    scale[scale == 0] = 1.0
    balanced = A / scale  # neither scaling changes whether the rows can be separated
    balanced /= np.abs(balanced).max(1, keepdims=True)
    w = _least_norm(balanced)[0] / scale
    margin = (A @ w).min()
    return w / margin if margin > 0 else None


def solve_hard_margin(problem: Problem, tol: float) -> Certified | None:
    """Certify the hard-margin SVM as a solution of ``problem``, or ``None`` if there is none."""
    w = separating_direction(problem)
    if w is None:
        return None
    counted, A = _signed_rows(problem)
    alpha = torch.zeros_like(problem.c)
    for _ in range(2):  # the method is most accurate near ‖w‖ = 1, so each pass rescales the next
        length = np.linalg.norm(w)
        scaled, multipliers = _least_norm(A * length)
        margin = (A @ scaled).min()
        if margin > 0:
            w = scaled / margin
            alpha[counted] = alpha.new_tensor(multipliers * length**2)

    ratio = torch.where(counted, alpha / problem.c, 0.0)  # lam t
    lam = problem.lam
    if problem.budgeted:  # the least multiplier that keeps S semidefinite
        lam = max(float(eigen(gram(problem.X, alpha * ratio, None))[0][-1]), 1e-300)
    return certify(problem, alpha.new_tensor(w)[None], ratio / lam, lam, tol)


def _signed_rows(problem: Problem) -> tuple[torch.Tensor, Floats]:
    counted = (problem.c > 0) & (problem.blank == 0)
    return counted, problem.X[counted].mul_(problem.y[counted, None]).cpu().numpy()


def _least_norm(A: Floats) -> tuple[Floats, Floats]:
    """``min ‖w‖²`` with ``Aw ≥ 1``, and ``α ≥ 0`` with ``w = A'α``; meaningless if infeasible.

    Non-negative least squares finds the support vectors (Lawson and Hanson's least-distance
    programming). Solving on those alone then recovers the digits that it loses.
    """
    n, p = A.shape
    target = np.append(np.zeros(p), 1.0)
    weights = scipy.optimize.nnls(np.vstack([A.T, np.ones(n)]), target, maxiter=STEPS_PER_ROW * n)[
        0
    ]
    support = weights > 0
    inverse = np.linalg.pinv(A[support])
    w = inverse.sum(1)
    w += inverse @ (1 - A[support] @ w)
    alpha = np.zeros(n)
    alpha[support] = np.maximum(inverse.T @ w, 0)
    return w, alpha
