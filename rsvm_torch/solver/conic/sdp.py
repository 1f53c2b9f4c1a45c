"""Theorem 2 as printed and its form for many classes, in CVXPY; and the certificate of either."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rsvm_torch.solver.certificate import Certified, certify, improved
from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import Array, beside, column_inner, indices, namespace, to_numpy

STATIONARY_STEPS = 50  # of a fixed-point iteration that costs far less than the solver's steps
Normals = Sequence[Array | cp.Parameter]


class Model(NamedTuple):
    """The SDP, and the parts from which a certificate is read."""

    sdp: cp.Problem
    M: cp.Variable  # [[I, w], [w', W]]
    margins: cp.Constraint  # whose multipliers are 2α, one for each normal
    budget: cp.Constraint | None  # whose multiplier is lam


def literal_sdp(problem: Problem) -> Model:
    """The first problem of ``problem``."""
    X = dense_rows(problem)
    normals = normals_of(problem)
    K = problem.margins.n_scores
    (n, p) = X.shape
    c = to_numpy(problem.c[0])
    M = cp.Variable((K + p, K + p), PSD=True)
    z = cp.Variable(n)
    w = M[:K, K:]
    W = M[K:, K:]
    quadratic = (X[:, :, None] * X[:, None, :]).reshape(n, -1) @ cp.vec(W, order="C")
    row_constraints = _theorem_2 if K == 1 else many_classes
    margins, *cones = row_constraints(X @ w.T, quadratic, z, [*normals.swapaxes(0, 1)])
    constraints = [*unit_corner(M, K), margins, *cones]
    parameter = float(problem.parameter[0])
    if not problem.budgeted:
        objective = cp.Minimize(cp.trace(W) + parameter * c @ z)
        return Model(cp.Problem(objective, constraints), M, margins, None)
    budget = c @ z <= parameter
    return Model(cp.Problem(cp.Minimize(cp.trace(W)), [*constraints, budget]), M, margins, budget)


def _theorem_2(
    u: cp.Expression, quadratic: cp.Expression, z: cp.Variable, normals: Normals
) -> list[cp.Constraint]:
    """``x'Wx - 2y x'w + 1 ≥ (1 - y x'w)₊² / z + (1 - y x'w)₋² / (1 - z)`` for each row."""
    above, below, first, second = (cp.Variable(z.size) for _ in range(4))
    margin = cp.multiply(normals[0][:, 0], u[:, 0])
    return [
        above >= 1 - margin,
        below >= margin - 1,
        square_at_most(above, first, z),  # these two cones also keep z in [0, 1]
        square_at_most(below, second, 1 - z),
        quadratic - 2 * margin + 1 >= first + second,
    ]


def many_classes(
    u: cp.Expression, quadratic: cp.Expression, z: cp.Variable, normals: Normals
) -> list[cp.Constraint]:
    """``u = A + B`` with ``A`` in ``(1 - z) C``, and ``x'Wx ≥ ‖A‖² / (1 - z) + ‖B‖² / z``."""
    A = cp.Variable(u.shape)
    first = cp.Variable(z.size)
    second = cp.Variable(z.size)
    each = [cp.sum(cp.multiply(normal, A), axis=1) + z for normal in normals]
    return [
        cp.vstack(each).T >= 1,
        square_at_most(A.T, first, 1 - z),
        square_at_most((u - A).T, second, z),
        quadratic >= first + second,
    ]


def unit_corner(M: cp.Variable, K: int) -> list[cp.Constraint]:
    """The top left ``K x K`` block is the identity; its symmetry is not stated twice."""
    row, column = np.triu_indices(K)
    return [M[row, column] == (row == column).astype(float)]


def square_at_most(u: cp.Expression, a: cp.Expression, b: cp.Expression) -> cp.SOC:
    """The rotated cones ``‖u_i‖² ≤ a_i b_i`` with ``a, b ≥ 0``, where ``u_i`` is a column."""
    return cp.SOC(a + b, cp.vstack([2 * u, a - b]), axis=0)


def dense_rows(problem: Problem) -> Array:
    """NumPy's ``(n, p)``."""
    return to_numpy(problem.rows.gather(beside(problem.c, np.arange(problem.rows.n))[None])[0])


def normals_of(problem: Problem) -> Array:
    """NumPy's ``(n, J, K)``."""
    return to_numpy(problem.margins.normals()[0])


def certify_conic(
    problem: Problem,
    M: Array,
    multipliers: Array,
    lam: float,
    tol: float,
    basis: Array | None = None,
) -> Certified:
    """Certify a solver's ``M``, with ``lam c_i m_i = Σ_j α_ij normal_ij``.

    ``M`` may be that of the rows' coordinates in an orthonormal ``basis``.
    """
    normals = normals_of(problem)
    K = problem.margins.n_scores
    w = M[:K, K:]
    values, vectors = np.linalg.eigh(np.nan_to_num(M[K:, K:] - w.T @ w))
    U = np.vstack([w, (vectors[:, values > 0] * np.sqrt(values[values > 0])).T[::-1]])
    U = U if basis is None else U @ basis
    alpha = multipliers.reshape(normals.shape[:2]).clip(min=0) / 2
    with np.errstate(all="ignore"):  # the certificate discards the m of a row without weight
        m = np.einsum("ij,ijk->ki", alpha, normals) / (lam * to_numpy(problem.c[0]))
        U, m, lams = (beside(problem.c, np.array(part)[None]) for part in (U, m, lam))
        found = certify(problem, U, m, lams, tol)
        if K > 1 and found.gap[0] > tol:
            again = certify(problem, _stationary(problem, U, found), m, lams, tol)
            found = improved(found, indices(lams), again)
    return found


def _stationary(problem: Problem, U: Array, found: Certified) -> Array:
    """``U`` with ``w`` moved to where the dual point holds it: ``w = Σ (lam c m - γ r) x'``.

    With many classes the bound depends on ``w`` through ``r``, and loses the error in ``w``, which
    is the square root of the solver's own.
    """
    rows, K = problem.rows, problem.margins.n_scores
    weight = (found.lam[:, None] * problem.c)[:, None]
    w = U[:, :K]
    t2 = column_inner(found.m, found.m)[:, None]
    for _ in range(STATIONARY_STEPS):
        w = rows.combine(weight * (found.m - t2 * problem.margins.shortfall(rows.scores(w))))
    return namespace(U).concat([w, U[:, K:]], axis=1)
