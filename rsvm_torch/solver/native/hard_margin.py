"""The hard-margin SVM: the optimum when no loss is allowed, or when ``lam`` is large enough.

Each function takes one problem. Its margins are the inequalities ``Aw ≥ 1``, in which ``w`` is
flattened and ``A`` has a row for each margin of each row that counts. If ``A`` is small, an
active-set method solves them exactly. Otherwise ``lam`` is raised until the loss is gone.
"""

import math

import numpy as np
import scipy.optimize

from rsvm_torch.solver.certificate import certify
from rsvm_torch.solver.native.run import Run
from rsvm_torch.solver.problem import Guess, Problem
from rsvm_torch.solver.spectrum import find_spectrum
from rsvm_torch.support.arrays import TINY, Array, beside, column_inner, to_numpy

STEPS_PER_ROW = 30  # for the active-set method, which rarely needs more than one
MOST_WORK = 1e8  # flops in one pass of it, about half a second, since Ctrl-C cannot stop it
ROUGH_TOL = 1e-2
FIRST_RAISE, MOST_RAISE = 10.0, 1e3  # of lam; each is ten times the last
LEAST_MARGIN = 1e-7  # of a row's length; float64 proves no bound on a much longer w


def by_raising_lam(run: Run) -> None:
    """The penalty form's bound is one on ``‖w‖²``, so it grows without end if there is no ``w``."""
    problem = run.problem
    fine = run.settings.tol / 2
    live = problem._replace(c=problem.c * (1 - problem.blank), budgeted=False)
    squares = problem.rows.agree(problem.rows.gram_diagonal(live.c).sum(1))
    length = squares / live.total_weight()
    lam = 1 / squares
    factor = FIRST_RAISE
    guess = None
    tol = max(ROUGH_TOL, fine)
    while run.left:
        lam = lam * factor
        found = run.newton(live._replace(parameter=lam), guess, tol, math.inf)
        guess = Guess(found.U, lam, found.m)
        run.infeasible = bool(found.lower_bound[0] * length[0] * LEAST_MARGIN**2 > 1)
        if (lam * live.sum(found.z))[0] > ROUGH_TOL * found.objective[0]:
            factor = min(FIRST_RAISE * factor, MOST_RAISE)
        else:
            w = found.U[:, : problem.margins.n_scores]
            run.offer(certify(problem, w, found.m, lam, run.settings.tol))
            factor, tol = FIRST_RAISE, fine


def by_active_set(run: Run) -> None:
    """Offer the hard-margin SVM as a solution, or show that there is none, if ``A`` is small."""
    problem, K = run.problem, run.problem.margins.n_scores
    height = problem.rows.n * max(K - 1, 1)
    width = problem.rows.p * K
    most = min(MOST_WORK / min(height, width), problem.rows.most_order**2)
    if not problem.rows.whole or height * width > most:
        return
    counted, normals, A = _inequalities(problem)
    balanced, scale = _balanced(A)
    weights = _support_weights(balanced)
    w = _least_norm(balanced, weights)[0] / scale
    if not (margin := (A @ w).min()) > 0:
        # No margin exceeds the length of a weighted mean of the rows, so a short one is a proof.
        run.infeasible = bool(np.linalg.norm(weights @ balanced) < LEAST_MARGIN * weights.sum())
        return
    w = w / margin
    alpha = np.zeros(len(A))
    for _ in range(2):  # the method is most accurate near ‖w‖ = 1, so each pass rescales the next
        length = np.linalg.norm(w)
        scaled, multipliers = _least_norm(A * length, _support_weights(A * length))
        margin = (A @ scaled).min()
        if margin > 0:
            w = scaled / margin
            alpha = multipliers * length**2

    c, force = problem.c, np.zeros((1, K, problem.rows.n))  # lam m
    force[0][:, counted] = np.einsum("ij,ijk->ki", alpha.reshape(len(counted), -1), normals)
    force[0][:, counted] /= to_numpy(c[0])[counted]
    force = beside(c, force)
    lam = problem.parameter
    if problem.budgeted:  # the least multiplier that keeps S semidefinite
        lam = find_spectrum(problem.rows, c * column_inner(force, force), 0).values[:, 0] + TINY
    run.offer(certify(problem, beside(c, w.reshape(1, K, -1)), force / lam, lam, run.settings.tol))


def _inequalities(problem: Problem) -> tuple[Array, Array, Array]:
    """In NumPy: the rows that count, their normals, and ``A``."""
    counted = np.flatnonzero(to_numpy(problem.c[0] * (1 - problem.blank[0])))
    X = to_numpy(problem.rows.gather(beside(problem.c, counted)[None])[0])
    normals = to_numpy(problem.margins.normals()[0])[counted]
    A = normals[:, :, :, None] * X[:, None, None, :]
    return counted, normals, A.reshape(len(counted) * normals.shape[1], -1)


def _balanced(A: Array) -> tuple[Array, Array]:
    """``A`` with columns and rows of one size, which is as separable; and the columns' scale."""
    scale = np.abs(A).max(0)
    scale[scale == 0] = 1.0
    balanced = A / scale
    balanced /= np.abs(balanced).max(1, keepdims=True)
    return balanced, scale


def _support_weights(A: Array) -> Array:
    """Non-negative weights whose mean of the rows is shortest (Lawson and Hanson's method)."""
    n, p = A.shape
    matrix = np.vstack([A.T, np.ones(n)])
    target = np.append(np.zeros(p), 1.0)
    return scipy.optimize.nnls(matrix, target, maxiter=STEPS_PER_ROW * n)[0]


def _least_norm(A: Array, weights: Array) -> tuple[Array, Array]:
    """``min ‖w‖²`` with ``Aw ≥ 1``, and ``α ≥ 0`` with ``w = A'α``; meaningless if infeasible.

    Solving on the support vectors alone recovers the digits that their ``weights`` have lost.
    """
    support = weights > 0
    inverse = np.linalg.pinv(A[support])
    w = inverse.sum(1)
    w += inverse @ (1 - A[support] @ w)
    alpha = np.zeros(len(A))
    alpha[support] = np.maximum(inverse.T @ w, 0)
    return w, alpha
