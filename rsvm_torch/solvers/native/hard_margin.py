"""The hard-margin SVM: the optimum when no loss is allowed, or when ``lam`` is large enough.

Each function takes one problem. Its margins are the inequalities ``Aw ≥ 1``, in which ``w`` is
flattened and ``A`` has a row for each margin of each row that counts. If ``A`` is small, an
active-set method solves them exactly. Otherwise ``lam`` is raised until the loss is gone.
"""

import numpy as np
import scipy.optimize

from rsvm_torch.core.certificate import Certified, certify, uncertified
from rsvm_torch.core.problem import Problem, Settings
from rsvm_torch.core.spectrum import find_spectrum
from rsvm_torch.solvers.native.newton import Minimum, minimize
from rsvm_torch.solvers.native.start import Guess
from rsvm_torch.support.arrays import TINY, Array, beside, column_inner, to_numpy

STEPS_PER_ROW = 30  # for the active-set method, which rarely needs more than one
ROUGH_TOL = 1e-2
FIRST_RAISE, MOST_RAISE = 10.0, 1e3  # of lam; each is ten times the last
LEAST_MARGIN = 1e-7  # of a row's length; float64 proves no bound on a much longer w


def solve_hard_margin(problem: Problem, settings: Settings) -> Minimum | None:
    """Solve a problem whose budget allows no loss; ``None`` if no classifier meets every margin."""
    if has_small_system(problem):
        if (found := by_active_set(problem, settings.tol)) is not None:
            return Minimum(found, beside(problem.c, np.zeros(1, int)))
        if _is_inseparable(_inequalities(problem)[2]):
            return None
    return _by_raising_lam(problem, settings)


def has_small_system(problem: Problem) -> bool:
    """Whether ``by_active_set`` can afford ``A``."""
    rows, K = problem.rows, problem.margins.n_scores
    return rows.whole and rows.n * max(K - 1, 1) * rows.p * K <= rows.most_order**2


def _by_raising_lam(problem: Problem, settings: Settings) -> Minimum | None:
    """The penalty form's bound is one on ``‖w‖²``, so it grows without end if there is no ``w``."""
    live = problem._replace(c=problem.c * (1 - problem.blank), budgeted=False)
    squares = problem.rows.agree(problem.rows.gram_diagonal(live.c).sum(1))
    length = squares / live.total_weight()
    lam, factor, guess, tol = 1 / squares, FIRST_RAISE, None, max(ROUGH_TOL, settings.tol / 2)
    best, n_iter = uncertified(problem), beside(problem.c, np.zeros(1, int))
    while best.gap[0] > settings.tol and (left := settings.max_iter - int(n_iter[0])) > 0:
        lam = lam * factor
        found, steps = minimize(live._replace(parameter=lam), Settings(tol, left), guess)
        n_iter, guess = n_iter + steps + 1, Guess(found.U, lam, found.m)
        if found.lower_bound[0] * length[0] * LEAST_MARGIN**2 > 1:
            return None
        if (lam * live.sum(found.z))[0] > ROUGH_TOL * found.objective[0]:
            factor = min(FIRST_RAISE * factor, MOST_RAISE)
            continue
        latest = certify(problem, found.U[:, : found.m.shape[1]], found.m, lam, settings.tol)
        best = latest if latest.gap[0] <= best.gap[0] else best
        factor, tol = FIRST_RAISE, settings.tol / 2
    return Minimum(best, n_iter)


def by_active_set(problem: Problem, tol: float) -> Certified | None:
    """Certify the hard-margin SVM as a solution of ``problem``, or ``None`` if none is found."""
    counted, normals, A = _inequalities(problem)
    w = _separating_direction(A)
    if w is None:
        return None
    alpha = np.zeros(len(A))
    for _ in range(2):  # the method is most accurate near ‖w‖ = 1, so each pass rescales the next
        length = np.linalg.norm(w)
        scaled, multipliers = _least_norm(A * length)
        margin = (A @ scaled).min()
        if margin > 0:
            w, alpha = scaled / margin, multipliers * length**2

    c, K = problem.c, problem.margins.n_scores
    force = np.zeros((1, K, problem.rows.n))  # lam m
    force[0][:, counted] = np.einsum("ij,ijk->ki", alpha.reshape(len(counted), -1), normals)
    force[0][:, counted] /= to_numpy(c[0])[counted]
    force, lam = beside(c, force), problem.parameter
    if problem.budgeted:  # the least multiplier that keeps S semidefinite
        lam = find_spectrum(problem.rows, c * column_inner(force, force), 0).values[:, 0] + TINY
    return certify(problem, beside(c, w.reshape(1, K, -1)), force / lam, lam, tol)


def _inequalities(problem: Problem) -> tuple[Array, Array, Array]:
    """In NumPy: the rows that count, their normals, and ``A``."""
    counted = np.flatnonzero(to_numpy(problem.c[0] * (1 - problem.blank[0])))
    X = to_numpy(problem.rows.gather(beside(problem.c, counted)[None])[0])
    normals = problem.margins.normals()[counted]
    A = normals[:, :, :, None] * X[:, None, None, :]
    return counted, normals, A.reshape(len(counted) * normals.shape[1], -1)


def _separating_direction(A: Array) -> Array | None:
    """A ``w`` that meets every margin, if one is found."""
    balanced, scale = _balanced(A)
    w = _least_norm(balanced)[0] / scale
    margin = (A @ w).min()
    return w / margin if margin > 0 else None


def _is_inseparable(A: Array) -> bool:
    """No margin exceeds the length of a weighted mean of the rows, so a short one is a proof."""
    balanced = _balanced(A)[0]
    weights = _support_weights(balanced)
    return bool(np.linalg.norm(weights @ balanced) < LEAST_MARGIN * weights.sum())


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
    matrix, target = np.vstack([A.T, np.ones(n)]), np.append(np.zeros(p), 1.0)
    return scipy.optimize.nnls(matrix, target, maxiter=STEPS_PER_ROW * n)[0]


def _least_norm(A: Array) -> tuple[Array, Array]:
    """``min ‖w‖²`` with ``Aw ≥ 1``, and ``α ≥ 0`` with ``w = A'α``; meaningless if infeasible.

    Solving on the support vectors alone recovers the digits that their weights have lost.
    """
    support = _support_weights(A) > 0
    inverse = np.linalg.pinv(A[support])
    w = inverse.sum(1)
    w += inverse @ (1 - A[support] @ w)
    alpha = np.zeros(len(A))
    alpha[support] = np.maximum(inverse.T @ w, 0)
    return w, alpha
