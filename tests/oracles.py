"""Independent references, written from the paper with none of the package's code."""

import itertools

import cvxpy as cp
import numpy as np


def row_constraints(a, quadratic, z):
    """Theorem 2's inequality for the margins ``a``, one row at a time."""
    return [
        quadratic[i] - 2 * a[i] + 1
        >= cp.quad_over_lin(cp.pos(1 - a[i]), z[i]) + cp.quad_over_lin(cp.neg(1 - a[i]), 1 - z[i])
        for i in range(z.size)
    ]


def literal_sdp(rows, metric, c, lam=None, kappa=None):
    """The optimum and the margins. Theorem 2 has rows ``y_i x_i`` and the identity as its metric;
    Appendix A has the signed kernel matrix as both."""
    n, p = rows.shape
    M, z = cp.Variable((p + 1, p + 1), PSD=True), cp.Variable(n)
    margins, W = rows @ M[0, 1:], M[1:, 1:]
    constraints = [M[0, 0] == 1, *row_constraints(margins, [x @ W @ x for x in rows], z)]
    objective = cp.trace(metric @ W)
    if lam is None:
        constraints.append(c @ z <= kappa * c.sum())
    else:
        objective += lam * c @ z
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL"), margins.value


def zero_one_optimum(X, y, lam):
    """The optimum is the shortest ``w`` that puts some ``p`` or fewer rows on the margin."""
    A, best = y[:, None] * X, lam * len(X)
    for size in range(1, X.shape[1] + 1):
        for rows in itertools.combinations(A, size):
            w = np.linalg.pinv(rows).sum(1)
            best = min(best, w @ w + lam * (A @ w < 1 - 1e-9).sum())
    return best


def recheck(solution, X, y, sample_weight=None, lam=None, kappa=None):
    """The objective, the bound and the weighted mean loss, from the solution's own fields."""
    c = np.ones(len(X)) if sample_weight is None else sample_weight
    w, factor, gamma = (field.numpy() for field in (solution.w, solution.factor, solution.gamma))
    squared = np.maximum(0, 1 - y * (X @ w)) ** 2
    z = squared / np.where(squared > 0, squared + ((X @ factor) ** 2).sum(1), 1)
    objective = w @ w + (factor**2).sum() + (0 if lam is None else lam * c @ z)

    multiplier = float(solution.lam)
    alpha = np.sqrt(multiplier * c * gamma)
    root = np.linalg.cholesky(np.eye(X.shape[1]) - X.T @ (gamma[:, None] * X))
    b = np.linalg.solve(root, X.T @ ((alpha - gamma) * y))
    bound = (2 * alpha - gamma).sum() - b @ b - multiplier * (kappa or 0) * c.sum()
    return objective, bound, c @ z / c.sum()


def literal_joint_sdp(X, y, n_classes, c, lam=None, kappa=None):
    """The optimum and ``w`` of the relaxation for many classes, one row at a time."""
    (n, p), K = X.shape, n_classes
    M, z, A = cp.Variable((K + p, K + p), PSD=True), cp.Variable(n), cp.Variable((n, K))
    w, W = M[:K, K:], M[K:, K:]
    constraints = [M[:K, :K] == np.eye(K)]
    for i, x in enumerate(X):
        rivals = np.arange(K) != y[i]
        needed = cp.quad_over_lin(A[i], 1 - z[i]) + cp.quad_over_lin(w @ x - A[i], z[i])
        constraints += [A[i, y[i]] - A[i, rivals] >= np.sqrt(2) * (1 - z[i]), x @ W @ x >= needed]
    objective = cp.trace(W) + (0 if lam is None else lam * c @ z)
    if lam is None:
        constraints.append(c @ z <= kappa * c.sum())
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL"), w.value


def joint_hard_margin(X, y, n_classes):
    """The least ``‖w‖²`` that meets every margin, or infinity."""
    w = cp.Variable((n_classes, X.shape[1]))
    leads = [
        (w[k] - w[j]) @ x >= np.sqrt(2)
        for x, k in zip(X, y, strict=True)
        for j in range(n_classes)
        if j != k
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), leads).solve(solver="CLARABEL")


def joint_zero_one_optimum(X, y, n_classes, lam):
    """Try every set of rows to give up."""
    subsets = (np.array(kept) for kept in itertools.product([False, True], repeat=len(X)))
    return min(
        lam * (~kept).sum() + joint_hard_margin(X[kept], y[kept], n_classes) for kept in subsets
    )


def nearest_with_margins(u, y):
    """Project each row of scores on its cone, by sorting."""
    own = np.arange(len(y)), y
    v = np.sqrt(2) + u - u[own][:, None]
    v[own] = 0
    tau = (np.sort(v)[:, ::-1].cumsum(1) / np.arange(2, u.shape[1] + 2)).max(1).clip(min=0)
    a = u - (v - tau[:, None]).clip(min=0)
    a[own] = u[own] + tau
    return a


def joint_objective(solution, X, y, sample_weight=None, lam=None, **_):
    """The objective and the weighted mean loss, from the solution's own fields."""
    c = np.ones(len(y)) if sample_weight is None else sample_weight
    w, factor = solution.w.numpy(), solution.factor.numpy()
    squared = ((nearest_with_margins(X @ w.T, y) - X @ w.T) ** 2).sum(1)
    z = squared / np.where(squared > 0, squared + ((X @ factor) ** 2).sum(1), 1)
    return (w**2).sum() + (factor**2).sum() + (lam or 0) * c @ z, c @ z / c.sum()
